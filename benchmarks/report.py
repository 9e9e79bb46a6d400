"""The report of a finished run: its size, and how soon it can be used in headless Chromium."""

import shutil
import statistics
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

from sbrtf_cli.report import report

OPENINGS = 3


def seconds_until_usable(page_file: Path, chromium: str) -> float:
    """From navigation until the event table is filled and the time-space plot drawn, each time in a new browser."""
    times = []
    with sync_playwright() as playwright:
        for _ in range(OPENINGS):
            browser = playwright.chromium.launch(executable_path=chromium)
            page = browser.new_page(viewport={"width": 1280, "height": 900})
            page.goto(page_file.resolve().as_uri())
            page.wait_for_selector(".view[data-state]")
            times.append(page.evaluate("performance.getEntriesByName('usable')[0].startTime") / 1000)
            browser.close()
    return statistics.median(times)


def measure(run: Path) -> list[dict]:
    chromium = shutil.which("chromium")
    if not chromium:
        raise RuntimeError("The report's benchmark needs chromium on PATH. Install it, as .ci/run does.")
    began = time.perf_counter()
    written = report(run, max_mb=float("inf"))  # the full size, with no week left out
    spent = time.perf_counter() - began
    usable = seconds_until_usable(written["report"], chromium)
    return [
        {"name": "Report: file size", "value": written["size_mb"], "unit": "MB"},
        {"name": "Report: until usable in Chromium", "value": usable, "unit": "s"},
        {"name": "Report: writing it", "value": spent, "unit": "s"},
    ]
