"""Marks: in every kind of data, through a calibration, and on the command line."""

import json
import os
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import rasterio
import tifffile
from PIL import Image
from scipy.ndimage import gaussian_filter

from partrec import Calibration, Partition, calibrate, read, recover, region_table
from partrec.cli import main


def scene(seed, shape=(120, 150)):
    """Bright discs, which are wanted, and dim ones, which are not; and marks for that."""
    rng, cells = np.random.default_rng(seed), np.indices(shape)
    discs = np.linalg.norm(cells % 30 - 15, axis=0) < 9
    bright = (cells // 30).sum(0) % 2 == 0
    grain = gaussian_filter(rng.laplace(size=shape) ** 3, 2)
    signal = gaussian_filter(discs * (30.0 + 40 * bright), 1) + 2 * grain / grain.std()
    marks, first = np.zeros(shape, int), (15,) * (len(shape) - 1)
    marks[*first, 13:18], marks[*first, 43:48], marks[*first, 29:31] = 7, 2, 2
    return rng.normal(signal, 2), marks, np.where(discs & bright, 7, 2)


Y, MARKS, WANTED = scene(0)
RNG = np.random.default_rng(0)
STEPS, MARKED_STEPS = np.repeat([0, 5, 10, 0, 10, 5], 30), np.zeros(180, int)
MARKED_STEPS[[5, 40, 70]] = 2, 2, 7
MASK = (RNG.random(Y.shape) < 0.8) | (MARKS > 0)
CASES = {
    "image": (Y, MARKS, WANTED, {}),
    "plain noise": (RNG.normal(WANTED), MARKS, WANTED, {}),
    "no noise": (WANTED, MARKS, WANTED, {}),
    "volume": (*scene(0, (30, 60, 90)), {}),
    "many windows": (*scene(0, (540, 600)), {}),
    "an axis of one": (Y[:, None], MARKS[:, None], WANTED[:, None], {}),
    "series": (RNG.normal(STEPS), MARKED_STEPS, np.where(STEPS == 10, 7, 2), {}),
    "channels": (np.dstack([Y, 50 - scene(1)[0]]), MARKS, WANTED, {"channel_axis": 2}),
    "mask": (Y, MARKS, WANTED * MASK, {"mask": MASK}),
    "weights": (Y, MARKS, WANTED, {"weights": RNG.uniform(5, 9, Y.shape)}),
}


@pytest.mark.parametrize("case", CASES)
def test_three_dabs_find_the_rest(case, tmp_path):
    y, marks, wanted, given = CASES[case]
    p = recover(y, marks=marks, class_names=["other", "=bright"], **given)
    assert np.array_equal(p.class_map[marks > 0], marks[marks > 0])
    assert (
        np.mean(p.class_map != wanted) < 0.025
        and (p.class_map > 0).sum() == (wanted > 0).sum()
    )
    table = region_table(p, y)
    assert set(zip(table["class"], table["class_name"], strict=True)) == {
        (2, "other"),
        (7, "=bright"),
    }

    p.save(tmp_path / "p.npz")
    p.calibration.save(tmp_path / "c.json")
    saved, c = Partition.load(tmp_path / "p.npz"), Calibration.load(tmp_path / "c.json")
    assert (
        np.array_equal(saved.class_map, p.class_map)
        and saved.class_names == p.class_names
    )
    assert c == calibrate(y, marks=marks, class_names=p.class_names, **given)
    lazy = recover(
        da.from_array(y, 100), marks=da.from_array(marks, 70), calibration=c, **given
    )
    assert (
        np.array_equal(lazy.class_map.compute(), p.class_map) and lazy.calibration == c
    )


@pytest.mark.parametrize("case", ["image", "plain noise", "series", "many windows"])
def test_a_marked_cell_has_its_class_whatever_the_data(case):
    y = CASES[case][0]
    marks = RNG.integers(1, 4, y.shape) * (RNG.random(y.shape) < 60 / y.size)
    p = recover(y, marks=marks, min_size=40)
    assert np.array_equal(p.class_map[marks > 0], marks[marks > 0])
    unmarked = np.setdiff1d(p.labels, p.labels[marks > 0])
    assert (p.sizes[unmarked - 1] >= 40).all() and p.sizes.sum() == y.size


def test_what_was_taught_applies_to_unmarked_pictures():
    first, second = np.where(MARKS == 7, MARKS, 0), np.where(MARKS == 2, MARKS, 0)
    c = calibrate([Y, scene(1)[0], scene(2)[0]], marks=[first, second, None])
    for y, wanted in (scene(3)[0], WANTED), (scene(4)[0][::-1], WANTED[::-1]):
        assert np.mean(recover(y, calibration=c).class_map != wanted) < 0.025
    more = np.where(
        np.roll(MARKS, 30, 1) == 7, 7, 0
    )  # one class is enough to correct it
    assert recover(Y, calibration=c, marks=more).class_map[15, 45] == 7


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"marks": MARKS.T}, r"shape \(150, 120\)"),
        ({"marks": MARKS == 7}, "only one class"),
        ({"marks": 0 * MARKS}, "no marked cell"),
        ({"marks": -MARKS}, "holds -7"),
        (
            {"marks": MARKS, "mask": MARKS != 7},
            "class 7 lie wholly on cells that are missing",
        ),
        ({"marks": MARKS, "classes": 2}, "leave classes out"),
        ({"marks": MARKS, "min_contrast": 2}, "leave min_contrast out"),
        ({"marks": MARKS, "class_names": ["a"]}, r"classes \[2, 7\]"),
        ({"class_names": ["a", "b"]}, "give marks too"),
    ],
)
def test_marks_that_cannot_serve_are_refused(given, cause):
    for call in recover, calibrate:
        with pytest.raises(ValueError, match=cause):
            call(Y, **given)


def test_marked_regions_are_not_recut_and_others_have_no_classes():
    with pytest.raises(ValueError, match="paint more"):
        recover(Y, marks=MARKS).recut(5)
    with pytest.raises(ValueError, match="no classes"):
        _ = recover(Y).class_map


def test_damaged_examples_are_refused():
    record = calibrate(Y, marks=MARKS).to_dict()
    record["marks"]["classes"][1]["examples"][0].pop()
    with pytest.raises(ValueError, match=r"marks.classes\[1\].examples must be"):
        Calibration(json.loads(json.dumps(record)))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate("abc"):
        np.save(name, scene(seed)[0])
    np.save("m", MARKS)


def write_map(name, values, east=0, **more):
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, east, 0, -10, 0)}
    size = {"height": 120, "width": 150, "count": 1, "dtype": values.dtype}
    with rasterio.open(name, "w", "GTiff", **place, **size, **more) as file:
        file.write(values, 1)


def in_colour(name, opacity):
    colours = np.zeros((8, 4), np.uint8)
    colours[2], colours[7], colours[0, 3] = (0, 0, 255, 255), (255, 0, 0, 255), opacity
    Image.fromarray(colours[MARKS]).save(name)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("napari.tif", lambda name: tifffile.imwrite(name, MARKS.astype("i4"))),
        (
            "fiji.tif",
            lambda name: tifffile.imwrite(name, MARKS.astype("u1"), imagej=True),
        ),
        (
            "qgis.tif",
            lambda name: write_map(name, np.where(MARKS, MARKS, -9.0), nodata=-9),
        ),
        ("on_black.png", lambda name: in_colour(name, 255)),
        ("layer.png", lambda name: in_colour(name, 0)),
    ],
)
def test_marks_as_other_programs_save_them(folder, name, write):
    write(name)
    assert main(f"recover a.npy --marks {name} --class-map out.npy".split()) == 0
    found = np.load("out.npy")
    assert np.array_equal(found == found.max(), recover(Y, marks=MARKS).class_map == 7)


def test_marks_that_lie_elsewhere_are_refused(folder, capsys):
    write_map("y.tif", Y)
    write_map("m.tif", MARKS.astype("u1"), east=500)
    assert main("recover y.tif --marks m.tif --class-map out.tif".split()) == 1
    assert "another affine" in capsys.readouterr().err and not os.path.exists("out.tif")


def test_marks_on_one_file_serve_a_batch(folder):
    words = "a.npy b.npy c.npy --marks m.npy --class-names other =bright"
    outputs = "--output-dir out --class-map classes.tif --table t.csv"
    assert main(f"recover {words} {outputs}".split()) == 0
    assert np.mean(read("out/c-classes.tif") != WANTED) < 0.025
    assert set(pd.read_csv("t.csv")["class_name"]) == {"other", "'=bright"}
    assert main(f"calibrate {words} -o c.json".split()) == 0
    assert main("recover c.npy --calibration c.json --class-map c.png".split()) == 0
    assert np.mean(read("c.png") != WANTED) < 0.025


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.npy --marks m.npy -o m.npy", "marks 1 file"),
        ("a.npy --marks m.npy --marks m.npy", "more --marks than files"),
        ("a.npy b.npy --marks m.npy --calibrate-each --table t.csv", "for every file"),
        ("a.npy -o l.npy --class-map k.npy", "no classes"),
        ("a.npy --marks b.npy -o l.npy", "number the classes"),
    ],
)
def test_a_refusal_changes_nothing(folder, capsys, words, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(f"recover {words}".split()) == 1 and cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
