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
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def open_report(browser, sbrtf):
    """Writes a report and opens it. Any request, console error or alert fails the test."""
    context = browser.new_context(offline=True, timezone_id="America/Los_Angeles")
    trouble = []

    def open_page(folder, *options):
        sbrtf("report", folder, *options)
        page, address = context.new_page(), (folder / "report.html").as_uri()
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
