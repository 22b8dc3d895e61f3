"""The order of the tests, and the built site and the browser that they share."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

BUILD = Path(__file__).parents[1] / "tools" / "build_site.py"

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


def cannot_run(reason):
    """Skip a test for want of a program, or in CI fail it."""
    (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)(reason)


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """The folder of the built site, which tests must not change.

    It is built once for all the test processes, unless PARTREC_SITE names a build.
    """
    if given := os.environ.get("PARTREC_SITE"):
        return Path(given).resolve(strict=True)
    if not shutil.which("quarto"):
        cannot_run(runpy.run_path(str(BUILD))["NO_QUARTO"])
    from filelock import FileLock

    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own
    with FileLock(shared / "site.lock"):
        if not (shared / "site").exists():
            subprocess.run(
                [sys.executable, BUILD, "--out", shared / "site"], check=True
            )
    return shared / "site"


@pytest.fixture
def katex():
    """npm's copy of KaTeX, which the tests give to pages in place of the web's."""
    if not (BUILD.parents[1] / "node_modules" / "katex" / "dist").is_dir():
        cannot_run(
            "The site's tests need KaTeX: run `npm install --no-save --prefix . "
            "katex@0.16.11`."
        )


# Playwright holds an event loop, which other modules' tests must not inherit
@pytest.fixture(scope="module")
def browser():
    """Headless Chromium, driven by Playwright.

    Without one the test is skipped, except in CI.
    """
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        cannot_run(
            "The browser tests need `chromium` on PATH: on Debian, run `apt-get "
            "install chromium`."
        )
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path)
        yield chromium
        chromium.close()
