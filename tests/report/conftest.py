import json
import shutil

import pytest
from playwright.sync_api import sync_playwright

from report.fixtures import detected, north, out, store, tables  # noqa: F401


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    if not chromium:
        pytest.skip("chromium is not on PATH; install it, as .ci/run does, to test the report in a browser")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium).new_context(
            offline=True, timezone_id="America/Los_Angeles"
        )


@pytest.fixture(scope="module")
def open_file(browser):
    """Opens a page and waits for its plots. Each request, console error or alert is noted in its `trouble`."""

    def open_page(path, plots=True):
        page = browser.new_page()
        local = (path.as_uri(), "data:", "blob:")
        page.on("request", lambda request: request.url.startswith(local) or trouble.append(request.url))
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: (trouble.append(f"alert {dialog.message}"), dialog.dismiss()))
        page.goto(path.as_uri())
        if plots:
            page.wait_for_selector(".view[data-state=complete]")
        return page

    trouble = open_page.trouble = []
    return open_page


@pytest.fixture(scope="module")
def open_report(open_file, sbrtf):
    """Writes a report and opens it."""

    def open_page(folder, *options):
        sbrtf("report", folder, *options)
        return open_file(folder / "report.html")

    return open_page


@pytest.fixture
def no_trouble(open_file, browser):
    """Fails a test whose pages had trouble, and closes those that it opened."""
    shared = list(browser.pages)
    yield
    for page in set(browser.pages) - set(shared):
        page.close()
    trouble = open_file.trouble[:]
    open_file.trouble.clear()
    assert trouble == []


@pytest.fixture(scope="session")
def reported(detected, sbrtf, tmp_path_factory):  # noqa: F811
    """The northbound run with its default report, for tests that only read it."""
    folder = shutil.copytree(detected / "I5-N", tmp_path_factory.mktemp("reported") / "I5-N")
    sbrtf("report", folder)
    return folder


@pytest.fixture(scope="session")
def both_reported(detected, sbrtf, tmp_path_factory):  # noqa: F811
    """Both corridors' folder with its default report, and what the command printed as JSON."""
    folder = shutil.copytree(detected, tmp_path_factory.mktemp("reported") / "run")
    return folder, json.loads(sbrtf("report", folder, "--json").stdout)
