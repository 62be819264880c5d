"""Driving a report in headless Chromium.

with opened(path) as visit:
    before = visit.picture()
    visit.choose("Band", "beta")
    assert visit.picture() != before
    assert visit.errors == [] and visit.requests == []
"""

import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field

import pytest

_ARGUMENTS = [
    "--disable-gpu",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-default-apps",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-first-run",
    "--no-pings",
]


@dataclass
class Visit:
    page: object  # playwright's
    errors: list = field(default_factory=list)  # console errors, exceptions and dialogs
    requests: list = field(default_factory=list)  # for anything but the page itself

    def wait(self):
        """Until the interactive cortex, if there is one, shows what was chosen."""
        if self.page.locator(".viewer").count():
            self.page.wait_for_selector(".viewer[data-state=ready]")

    def choose(self, selector, value):
        self.page.select_option(f".viewer select[name='{selector}']", value)
        self.wait()

    def offered(self, selector):
        return self.page.locator(f".viewer select[name='{selector}'] option").all_text_contents()

    def press(self, label):
        self.page.locator(".viewer button", has_text=label).click()

    def picture(self):
        return self.page.locator(".viewer .cortex").evaluate("canvas => canvas.toDataURL()")

    def hover(self, x, y):
        """The read-out with the pointer at these shares of the canvas, from its top left."""
        canvas = self.page.locator(".viewer .cortex")
        box = canvas.bounding_box()
        canvas.hover(position={"x": x * box["width"], "y": y * box["height"]})
        return self.page.locator(".viewer .readout").text_content()


@contextmanager
def opened(path):
    """A `Visit` to the file. Skips the test where there is no Chromium."""
    api = pytest.importorskip("playwright.sync_api")
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if (executable := next(found, None)) is None:
        pytest.skip("Chromium is not on the PATH")
    address = path.resolve().as_uri()
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=_ARGUMENTS)
        page = browser.new_page(viewport={"width": 1200, "height": 900}, offline=True)
        page.set_default_timeout(120_000)
        visit = Visit(page)
        page.on("console", lambda m: m.type == "error" and visit.errors.append(m.text))
        page.on("pageerror", lambda error: visit.errors.append(str(error)))
        page.on("dialog", lambda dialog: (visit.errors.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda r: r.url != address and visit.requests.append(r.url))
        page.goto(address)
        visit.wait()
        yield visit
        browser.close()
