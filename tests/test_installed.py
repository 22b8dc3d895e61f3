"""The package as a user gets it: installed outside the checkout, from a wheel and from
a git URL.
"""

import os
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage.data import horse

ROOT = Path(__file__).parents[1]
NOT_SOURCE = shutil.ignore_patterns(
    ".*", "__pycache__", "*.egg-info", "_docs", "_proc", "build", "dist", "out", "venv*"
)


def run(*command, cwd):
    """The output of a command that must succeed, and is not told where the checkout is."""
    clean = {
        k: v
        for k, v in os.environ.items()
        if k != "PYTHONPATH" and not k.startswith("GIT_")
    }
    done = subprocess.run(
        command, cwd=cwd, env=clean, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def as_wheel(source):
    """A wheel built from the source distribution, so that a file left out of either is
    noticed.
    """
    run(
        sys.executable,
        "-m",
        "build",
        "--no-isolation",
        "--outdir",
        source.parent / "dist",
        cwd=source,
    )
    [wheel] = (source.parent / "dist").glob("*.whl")
    return wheel


def as_git_url(source):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    git = [
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.invalid",
        "-c",
        "commit.gpgsign=false",
    ]
    for words in ("init", "add .", "commit -m Snapshot"):
        run(*git, *words.split(), cwd=source)
    return f"git+{source.as_uri()}"


def install(requirement, home):
    """Install into a new environment, which borrows the dependencies of this one, and
    return its `bin`.
    """
    venv.create(home, clear=True, symlinks=True)
    python = home / "bin" / "python"
    [packages] = home.glob("lib/python*/site-packages")
    # Python reads no .pth files in folders added this way, so an editable partrec there
    # stays unseen.
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    options = "--no-deps --no-index --no-build-isolation --no-cache-dir --ignore-installed".split()
    run(python, "-m", "pip", "install", *options, requirement, cwd=home)
    imported = Path(
        run(python, "-c", "import partrec; print(partrec.__file__)", cwd=home).strip()
    )
    assert imported.parent.samefile(packages / "partrec")
    assert imported.with_name("py.typed").exists()
    for module in imported.parent.rglob("*.py"):  # numba dates its cache by these
        os.utime(module, (1e9, 1e9))
    return python.parent


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    """One place for each install in turn, so that only the first compiles kernels."""
    return tmp_path_factory.mktemp("installs")


@pytest.mark.parametrize("package", [as_wheel, as_git_url])
def test_installed_command_finds_the_horse(package, place, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(place / "kernels"))
    monkeypatch.setenv("NUMBA_OPT", "1")  # the quickest level that numba can cache
    source = shutil.copytree(
        ROOT, tmp_path / "source", symlinks=True, ignore=NOT_SOURCE
    )
    scripts = install(package(source), place / "environment")
    shutil.rmtree(source)

    animal = ~horse()
    y = np.random.default_rng(0).normal(np.where(animal, 104, 152), 32)
    Image.fromarray(y.round().clip(0, 255).astype(np.uint8)).save(
        tmp_path / "horse.png"
    )
    words = "recover horse.png -o labels.npy --plot figure.png".split()
    assert "regions on 328 x 400" in run(scripts / "partrec", *words, cwd=tmp_path)

    labels = np.load(tmp_path / "labels.npy")
    found = labels == np.bincount(labels[animal]).argmax()
    # one region is the horse
    assert (found & animal).sum() / (found | animal).sum() > 0.9
    assert np.mean(labels[~animal] == labels[0, 0]) > 0.95  # and one is the background
    assert np.asarray(Image.open(tmp_path / "figure.png").convert("L")).std() > 10
