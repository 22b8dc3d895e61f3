"""The order of the tests, and what the browser tests share."""

import os
import shutil

import pytest

# The slowest files go first, so that no process is left with one at the end. With two
# processes, one fills the cache of kernels through the overview, while the other runs
# two files that never read it.
FIRST = [
    "tests/test_installed.py",
    "nbs/recover/overview.ipynb",
    "tests/test_site.py",
    "nbs/08_lower_bound.ipynb",
    "tests/test_cluster.py",
    "tests/test_process.py",
    "tests/test_cli.py",
    "tests/test_lab.py",
    "tests/test_reproduce.py",
    "tests/test_advice.py",
    "tests/test_files.py",
    "nbs/internals/calibrate/noise.ipynb",
    "nbs/guide/",
    "tests/test_docstrings.py",
]


def pytest_collection_modifyitems(items):
    def rank(item):
        return next(
            (i for i, start in enumerate(FIRST) if item.nodeid.startswith(start)),
            len(FIRST),
        )

    items.sort(key=rank)


# Playwright holds an event loop, which other modules' tests must not inherit
@pytest.fixture(scope="module")
def browser():
    """Headless Chromium, driven by Playwright.

    Without one the test is skipped, except in CI.
    """
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        stop = (
            pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
        )
        stop(
            "The browser tests need `chromium` on PATH: on Debian, run `apt-get "
            "install chromium`."
        )
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path)
        yield chromium
        chromium.close()
