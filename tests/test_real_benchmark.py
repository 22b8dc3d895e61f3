"""The measures on real data are right, and a folder of one's own is read with care."""

import csv
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
import accuracy
import pictures
import real
import speed

SQUARE = np.pad(np.ones((12, 12), int), 10)


@pytest.mark.parametrize("count", [1, 2, 30])
def test_the_rand_index_is_scikit_learns_on_the_labelled_cells(count):
    rng = np.random.default_rng(count)
    truth = rng.integers(-1, count, (20, 30))
    labels = np.where(
        rng.random(truth.shape) < 0.6, 7 * truth, rng.integers(0, count, truth.shape)
    )
    expected = adjusted_rand_score(truth[truth >= 0], labels[truth >= 0])
    assert real.rand_index(truth, labels) == pytest.approx(expected)


def test_f1_counts_objects_but_not_background_specks_or_unlabelled_cells():
    truth = np.repeat([0, 1, 2, 3, -1], [40, 20, 20, 5, 30])
    assert real.object_f1(truth, truth + 2) == 1
    # a half is not enough to match
    halved = np.repeat([1, 2, 3, 4, 5, 6], [40, 20, 10, 10, 5, 30])
    assert real.object_f1(truth, halved) == pytest.approx(2 * 1 / (2 + 3))
    assert real.object_f1(truth, np.ones_like(truth)) == 0


@pytest.mark.parametrize(
    ("contents", "complaint"),
    [
        ({"y": SQUARE}, "no `truth`"),
        ({"y": SQUARE[1:], "truth": SQUARE}, "has shape"),
        ({"y": SQUARE * np.nan, "truth": SQUARE}, "finite"),
        ({"y": SQUARE, "truth": SQUARE / 2}, "integers"),
        ({"y": SQUARE, "truth": 0 * SQUARE - 1}, "must be labelled"),
        ({"y": SQUARE, "truth": SQUARE, "channel_axis": 2}, "no axis"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, contents, complaint):
    np.savez(tmp_path / "bad.npz", **contents)
    with pytest.raises(pictures.DataError, match=f"bad.npz.*{complaint}"):
        pictures.read_folder(tmp_path)


def test_an_empty_folder_and_a_file_of_another_kind_are_refused(tmp_path):
    with pytest.raises(pictures.DataError, match="no .npz file"):
        pictures.read_folder(tmp_path)
    (tmp_path / "notes.npz").write_text("notes")
    with pytest.raises(pictures.DataError, match="not an .npz archive"):
        pictures.read_folder(tmp_path)


def test_a_cached_wheel_is_read_and_a_failed_download_is_explained(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(pictures, "CACHE", tmp_path)
    monkeypatch.setattr(
        subprocess,
        "run",
        lambda c, **_: subprocess.CompletedProcess(c, 1, "", "offline"),
    )
    with pytest.raises(pictures.DataError, match="(?s)tensorly==.*offline"):
        pictures.arrays("pines", "a.npy")
    package, version, folder = pictures.WHEELS["pines"]
    with zipfile.ZipFile(
        tmp_path / f"{package}-{version}-py3-none-any.whl", "w"
    ) as archive:
        with archive.open(f"{folder}/a.npy", "w") as file:
            np.save(file, SQUARE)
    assert np.array_equal(pictures.arrays("pines", "a.npy")[0], SQUARE)


def test_a_folder_is_saved_only_where_out_says(tmp_path, monkeypatch, capsys):
    y = SQUARE + np.random.default_rng(0).normal(0, 0.05, (3, *SQUARE.shape))
    np.savez(tmp_path / "square_a.npz", y=y, truth=SQUARE, channel_axis=0)
    monkeypatch.setattr(accuracy, "OUT", tmp_path / "accuracy.csv")
    monkeypatch.setattr("os.environ", dict(accuracy.os.environ))
    words = ["accuracy.py", "--jobs", "1", "--folder", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", words)
    accuracy.main()
    assert "square_a" in capsys.readouterr().out and not list(tmp_path.glob("*.csv"))

    for methods in ("recover", "otsu"):  # the second run keeps the rows of the first
        monkeypatch.setattr(
            sys,
            "argv",
            [*words, "--methods", methods, "--out", str(tmp_path / "mine.csv")],
        )
        accuracy.main()
    rows = {
        row["method"]: row
        for row in csv.DictReader((tmp_path / "mine.csv").read_text().splitlines())
    }
    assert list(rows) == ["recover", "recover_tuned", "otsu", "otsu_tuned"]
    assert float(rows["recover"]["f1"]) == float(rows["otsu_tuned"]["f1"]) == 1


def test_a_picture_is_tiled_on_its_cells_and_keeps_its_channels():
    y = np.arange(24).reshape(3, 4, 2)
    assert np.array_equal(speed.repeated(y, (7, 3)), np.tile(y, (3, 1, 1))[:7, :3])
    assert speed.repeated(y, (7, 9)).flags.c_contiguous
