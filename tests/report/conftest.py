import shutil

import pytest
from playwright.sync_api import sync_playwright

from report.roads import write_tables


@pytest.fixture(scope="session")
def tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    write_tables(folder)
    return folder


@pytest.fixture(scope="session")
def store(tables, sbrtf, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "store"
    sbrtf("ingest", tables, "--store", folder)
    return folder


@pytest.fixture(scope="session")
def detected(store, sbrtf):
    sbrtf("detect", "--store", store, "--out", store.with_name("run"), "--method", "median", "--threads", 1)
    return store.with_name("run")


@pytest.fixture
def out(detected, tmp_path):
    """A copy of both corridors' runs."""
    return shutil.copytree(detected, tmp_path / "run")


@pytest.fixture
def north(out):
    return out / "I5-N"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    if not chromium:
        pytest.skip("chromium is not on PATH; install it, as .ci/run does, to test the report in a browser")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def open_report(browser, sbrtf):
    """Writes a report and opens it. Any request, console error or alert fails the test."""
    context = browser.new_context(offline=True, timezone_id="America/Los_Angeles")
    trouble = []

    def open_page(out, *options):
        sbrtf("report", out, *options)
        page, address = context.new_page(), (out / "report.html").as_uri()
        local = (address, "data:", "blob:")
        page.on("request", lambda request: request.url.startswith(local) or trouble.append(request.url))
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: (trouble.append(f"alert {dialog.message}"), dialog.dismiss()))
        page.goto(address)
        page.wait_for_selector(".view[data-state=complete]")
        return page

    yield open_page
    context.close()
    assert trouble == []
