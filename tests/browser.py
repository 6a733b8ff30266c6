"""Opens a page in headless Chromium. A test asks for the fixture `open_page`, which conftest.py makes from this."""

import os
import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pytest

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
NAMES = ("chromium", "chromium-browser", "google-chrome")


@dataclass
class Visit:
    page: Any  # Playwright's
    errors: list[str] = field(default_factory=list)
    requests: list[str] = field(default_factory=list)  # all but the one for the page itself

    def settle(self):
        self.page.wait_for_function("() => document.body.dataset.charts !== 'drawing'")

    @property
    def text(self):
        return self.page.locator("body").inner_text()

    @property
    def charts(self):
        """For each chart: its title, how many marks are drawn, and the x and y of each series by name."""
        return self.page.evaluate(
            """() => [...document.querySelectorAll("[data-chart]")].map((figure) => ({
                title: figure.querySelector("h3").textContent,
                marks: figure.querySelectorAll(".js-line, .point, .hm image").length,
                series: Object.fromEntries(figure.querySelector(".plot").data.map((trace) => [trace.name, trace])),
            }))"""
        )

    def chart(self, title):
        return next(chart for chart in self.charts if chart["title"] == title)

    def assert_sound(self, charts=1):
        """At least so many charts, each of them drawn; no error, and no request."""
        assert self.errors == []
        assert self.requests == []
        assert len(self.charts) >= charts
        assert [chart["title"] for chart in self.charts if not chart["marks"]] == []


@contextmanager
def page_opener():
    program = os.environ.get("HEDGESPEC_BROWSER") or next(filter(None, map(shutil.which, NAMES)), None)
    if program is None:
        pytest.skip("needs Chromium on PATH, or its path in HEDGESPEC_BROWSER")
    playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright, from the extra `test`")

    def open_page(path, width=1280, height=900):
        address = Path(path).resolve().as_uri()
        visit = Visit(browser.new_page(viewport={"width": width, "height": height}, offline=True))
        visit.page.set_default_timeout(180_000)  # a busy machine is no failure
        visit.page.on("console", lambda message: message.type == "error" and visit.errors.append(message.text))
        visit.page.on("pageerror", lambda error: visit.errors.append(str(error)))
        visit.page.on("request", lambda request: request.url != address and visit.requests.append(request.url))
        visit.page.goto(address)
        visit.settle()
        return visit

    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=QUIET)
        yield open_page
        browser.close()
