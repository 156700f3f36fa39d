"""Pages in a real Chromium, with no network."""

import os
import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from support import need


@contextmanager
def opened(file):
    """The page, and the addresses that it asked for."""
    need(chromium := shutil.which("chromium"), "Chromium is not installed")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=quiet, chromium_sandbox=os.geteuid() != 0
        )
        page, requests = browser.new_page(offline=True), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.absolute().as_uri())
        yield page, requests
