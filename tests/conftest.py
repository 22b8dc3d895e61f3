"""What the browser tests share."""

import os
import shutil

import pytest


@pytest.fixture(scope="module")  # Playwright holds an event loop, which other modules' tests must not inherit
def browser():
    """Headless Chromium, driven by Playwright. Without one the test is skipped, except in CI."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        stop = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
        stop("The browser tests need `chromium` on PATH: on Debian, run `apt-get install chromium`.")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path)
        yield chromium
        chromium.close()
