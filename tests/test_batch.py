"""Several files in one command."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile

from partrec import read
from partrec.cli import main

SQUARE = np.zeros((32, 48), bool)
SQUARE[8:24, 16:32] = True
Y = np.random.default_rng(0).normal(80 + 100 * SQUARE, 5).round().astype("u1")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", Y)
    tifffile.imwrite(
        "=b.tif", Y, imagej=True, resolution=(2, 2), metadata={"unit": "um"}
    )


def run(words):
    return main(["recover", *words.split()])


def test_a_bad_file_does_not_stop_the_rest(capsys, monkeypatch):
    monkeypatch.setenv("PARTREC_PROGRESS", "1")
    Path("bad.png").write_text("no picture")
    assert (
        run(
            "a.npy bad.png absent.tif =b.tif --output-dir out/new --table t.csv "
            "--save fit.npz"
        )
        == 1
    )
    assert sorted(os.listdir("out/new")) == [
        "=b-fit.npz",
        "=b-labels.tif",
        "a-fit.npz",
        "a-labels.npy",
        "calibration.json",
    ]
    assert np.array_equal(read("out/new/=b-labels.tif"), 1 + SQUARE)
    table = pd.read_csv("t.csv")
    assert (
        table["file"].tolist() == ["a.npy"] * 2 + ["'=b.tif"] * 2
        and table["region"].tolist() == [1, 2] * 2
    )
    np.testing.assert_equal(table["area_um2"].to_numpy(), [np.nan, np.nan, 320, 64])
    said = capsys.readouterr()
    assert "a.npy: 2 regions" in said.out and "4/4" in said.err
    assert "Cannot read bad.png" in said.err and "2 of 4 files failed" in said.err


def test_a_pattern_that_the_shell_left_is_expanded():
    np.save("c.npy", Y)
    assert run("*.npy --table t.csv") == 0
    assert pd.read_csv("t.csv")["file"].unique().tolist() == ["a.npy", "c.npy"]


def test_files_of_one_name_keep_their_own_outputs():
    os.mkdir("sub")
    np.save("sub/a.npy", Y.T)
    assert run("a.npy sub/a.npy ./a.npy -o out") == 0
    assert {path.name: read(path).shape for path in Path("out").glob("*.npy")} == {
        "a_npy-labels.npy": (32, 48),
        "sub_a_npy-labels.npy": (48, 32),
    }


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("a.npy =b.tif -o labels.npy", "add --output-dir"),
        ("a.npy a-labels.npy --output-dir .", "the input a-labels.npy"),
        ("a.npy c.csv --table c.csv", "the input c.csv"),
        ("a.npy =b.tif --output-dir a.npy", "Cannot"),
        ("a.npy =b.tif --output-dir out --fitted f.jpg", "not supported"),
        ("a.npy =b.tif --output-dir out --table t.xlsx", "use one of .csv"),
        ("x.npy y.npy --table t.csv", "2 of 2 files failed"),
    ],
)
def test_a_refusal_changes_nothing(words, reason, capsys):
    before = sorted(os.listdir())
    assert (
        run(words) == 1
        and reason in capsys.readouterr().err
        and sorted(os.listdir()) == before
    )
