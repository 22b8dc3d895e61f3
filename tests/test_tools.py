"""The check that partrec/ matches the notebooks must be able to fail."""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).parents[1]


def check(project):
    def files():
        return {path: path.read_bytes() for path in project.rglob("*") if path.is_file()}

    before = files()
    command = [sys.executable, ROOT / "tools" / "check_export.py", project]
    done = subprocess.run(command, capture_output=True, text=True)
    assert files() == before
    return done.returncode, done.stdout


def test_stale_missing_and_orphan_modules_are_reported(tmp_path):
    package = tmp_path / "partrec"
    package.mkdir()
    (tmp_path / "nbs").mkdir()
    notebooks = ["nbs/internals/core/lattice.ipynb", "nbs/internals/core/runtime.ipynb"]
    for name in ["pyproject.toml", "settings.ini", "partrec/__init__.py", *notebooks]:
        shutil.copy(ROOT / name, tmp_path / name)
    subprocess.run([Path(sysconfig.get_path("scripts"), "nbdev-export")], cwd=tmp_path, check=True)
    assert check(tmp_path)[0] == 0

    with (package / "_core" / "lattice.py").open("a") as module:
        module.write("edited = True\n")
    (package / "_core" / "runtime.py").rename(package / "renamed.py")
    status, report = check(tmp_path)
    assert status == 1
    for line in ("lattice.py is stale", "runtime.py is missing", "renamed.py is an orphan"):
        assert line in report
