"""The checks on partrec/ must be able to fail, and the tools are locked."""

import shutil
import subprocess
import sys
import sysconfig
from configparser import ConfigParser
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]


def check(project, tool="check_export.py"):
    def files():
        return {
            path: path.read_bytes() for path in project.rglob("*") if path.is_file()
        }

    before = files()
    command = [sys.executable, ROOT / "tools" / tool, project]
    done = subprocess.run(command, capture_output=True, text=True)
    assert files() == before
    return done.returncode, done.stdout


def test_stale_missing_and_orphan_modules_are_reported(tmp_path):
    package = tmp_path / "partrec"
    package.mkdir()
    (tmp_path / "nbs" / "internals" / "core").mkdir(parents=True)
    notebooks = ["nbs/internals/core/lattice.ipynb", "nbs/internals/core/runtime.ipynb"]
    for name in ["pyproject.toml", "settings.ini", "partrec/__init__.py", *notebooks]:
        shutil.copy(ROOT / name, tmp_path / name)
    subprocess.run(
        [Path(sysconfig.get_path("scripts"), "nbdev-export")], cwd=tmp_path, check=True
    )
    assert check(tmp_path)[0] == 0

    with (package / "_core" / "lattice.py").open("a") as module:
        module.write("edited = True\n")
    (package / "_core" / "runtime.py").rename(package / "renamed.py")
    status, report = check(tmp_path)
    assert status == 1
    for line in (
        "lattice.py is stale",
        "runtime.py is missing",
        "renamed.py is an orphan",
    ):
        assert line in report


def test_imports_of_private_names_are_reported(tmp_path):
    core = tmp_path / "partrec" / "_core"
    core.mkdir(parents=True)
    (core / "a.py").write_text(
        "from os import _exit\nfrom .. import __version__, _core\nfrom .b import "
        "plain\n"
    )
    assert check(tmp_path, "check_private.py")[0] == 0

    (core / "b.py").write_text(
        "from .a import _near\ndef late():\n    from partrec.model import _far as far\n"
    )
    status, report = check(tmp_path, "check_private.py")
    assert (
        status == 1
        and "b.py:1 imports _near" in report
        and "b.py:3 imports _far" in report
    )


def test_the_lock_pins_every_tool_within_its_range():
    settings = ConfigParser(interpolation=None)
    settings.read(ROOT / "settings.ini", encoding="utf-8")
    lock = (ROOT / "constraints.txt").read_text(encoding="utf-8")
    pins = [line.split()[0].split("==") for line in lock.splitlines()]
    for group in "requirements", "dev", "bench":
        for wanted in map(Requirement, settings["extras"][group].split()):
            versions = [version for name, version in pins if name == wanted.name]
            assert versions and all(v in wanted.specifier for v in versions), (
                f"{wanted} is not locked: run `make lock`."
            )
