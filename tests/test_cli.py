"""The command line, run as a user runs it."""

import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from partrec import __version__

SQUARE = np.zeros((32, 48), bool)
SQUARE[8:24, 16:32] = True


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test runs in a folder of its own, which holds a noisy square as `y.npy`."""
    monkeypatch.chdir(tmp_path)
    np.save("y.npy", noisy(SQUARE))
    return tmp_path


def noisy(signal):
    return np.random.default_rng(0).normal(80 + 100 * signal, 5).round().astype(np.uint8)


def partrec(words, *python_options):
    command = [sys.executable, *python_options, "-m", "partrec.cli", *words.split()]
    return subprocess.run(command, capture_output=True, text=True, timeout=900)


def succeed(words):
    done = partrec(words)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def test_version_loads_nothing_heavy():
    done = partrec("--version", "-X", "importtime")
    assert (done.returncode, done.stdout) == (0, f"partrec {__version__}\n")
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "partrec" in imported
    assert not imported & {"numba", "scipy", "matplotlib", "PIL"}


def test_array_to_labels_and_figure(folder):
    assert "2 regions on 32 x 48" in succeed("recover y.npy -o labels.png --plot figure.pdf")
    assert np.array_equal(Image.open("labels.png"), 1 + SQUARE)
    assert contents(folder).keys() == {"y.npy", "labels.png", "figure.pdf"}
    assert (folder / "figure.pdf").read_bytes().startswith(b"%PDF")


def test_colours_are_channels_and_transparent_pixels_are_missing():
    picture = noisy(SQUARE[..., None] * [0, 1, 0, 0])
    picture[-4:, :, 3] = 0
    Image.fromarray(picture).save("colour.png")
    succeed("recover colour.png -o labels.npy --plot figure.png")
    assert np.array_equal(np.load("labels.npy"), (1 + SQUARE) * (picture[..., 3] > 0))


def test_grey_saved_as_colour_counts_once():
    Image.fromarray(noisy(SQUARE)).convert("RGB").save("grey.png")
    assert succeed("recover grey.png") == succeed("recover y.npy")


def test_a_warning_is_one_line():
    np.save("y.npy", np.where(np.eye(32, 48), np.inf, noisy(SQUARE)))
    done = partrec("recover y.npy")
    assert done.returncode == 0
    assert done.stderr.startswith("partrec: warning:") and done.stderr.count("\n") == 1


def test_demo():
    assert " regions on 128 x 128" in succeed("demo")
    assert np.asarray(Image.open("partrec-demo.png").convert("L")).std() > 10


@pytest.mark.parametrize(
    ("words", "status", "reason"),
    [
        ("", 2, "required"),
        ("recover y.npy --sigma much", 2, "--sigma"),
        ("recover absent.npy", 1, "no such file"),
        ("recover damaged.png -o labels.npy", 1, "damaged"),
        ("recover missing.npy -o labels.npy", 1, "missing"),
        ("recover y.npy --sigma -1 -o labels.npy --plot figure.png", 1, "sigma"),
        ("recover colour.png --channel-axis 0", 1, "--channel-axis"),
        ("recover y.npy -o y.npy", 1, "the input file"),
        ("recover link.npy -o y.npy", 1, "the input file"),
        ("recover colour.png --plot colour.png", 1, "the input file"),
        ("recover y.npy -o both.png --plot sub.npy/../both.png", 1, "the labels file"),
        # These inputs are bad too, so the reason shows that the output was checked first.
        ("recover damaged.png -o absent/labels.npy", 1, "does not exist"),
        ("recover damaged.png -o sub.npy", 1, "is a folder"),
        ("recover damaged.png -o labels.txt", 1, "not supported"),
        ("recover damaged.png --plot figure.txt", 1, ".pdf"),
        ("recover missing.npy -o labels.png", 1, "not 3-D"),
        ("demo --plot absent/figure.png", 1, "does not exist"),
    ],
)
def test_an_error_is_one_line_and_changes_nothing(folder, words, status, reason):
    np.save("missing.npy", np.full((2, 2, 2), np.nan))
    Image.new("RGB", (4, 4), "red").save("colour.png")
    (folder / "damaged.png").write_text("not a picture")
    (folder / "link.npy").symlink_to("y.npy")
    (folder / "sub.npy").mkdir()
    before = contents(folder)
    done = partrec(words)
    assert (done.returncode, done.stdout) == (status, "")
    [line] = done.stderr.splitlines()
    assert line.startswith("partrec: error: ") and reason in line
    assert contents(folder) == before
