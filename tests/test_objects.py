"""From regions to things."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy.ndimage import gaussian_filter
from skimage.measure import regionprops_table

from partrec import (
    Partition,
    boundary_table,
    calibrate,
    objects,
    read,
    recover,
    region_table,
    things,
)
from partrec._core.lattice import Lattice
from partrec._measure import clumps
from partrec.cli import main

A, B = np.indices((130, 200))
# a pair, a row of three, a small one, and one that the border cuts
DISCS = [(30, 30, 14), (30, 54, 14), (90, 40, 13), (95, 62, 13), (90, 84, 13)]
DISCS += [(30, 130, 8), (90, 195, 14)]
MASK = np.any([np.hypot(A - a, B - b) < r for a, b, r in DISCS], 0)


def picture(mask=MASK, texture=0.08, seed=0):
    rng = np.random.default_rng(seed)
    grain = gaussian_filter(rng.laplace(size=mask.shape) ** 3, 2)
    signal = gaussian_filter(1.0 * mask, bool(texture)) + texture * grain / grain.std()
    return rng.normal(100 + 50 * signal, 3 if texture else 15)


def centres_of(found):
    return [int(found.labels[a, b]) for a, b, _ in DISCS]


Y = picture()
RNG = np.random.default_rng(1)
CASES = {
    "bright": (Y, {}),
    "dark": (-Y, {}),
    "plain noise": (picture(texture=0), {}),
    "no noise": (MASK, {}),
    "uneven light": (Y + B / 2, {}),
    "colour": (np.stack([Y, -picture(seed=1), 0 * Y]), {"channel_axis": 0}),
    "missing cells": (np.where(MASK | (RNG.random(Y.shape) < 0.7), Y, np.nan), {}),
    "classes": (Y, {"classes": 2}),
    "dask": (da.from_array(Y, 64), {}),
    "huge integers": (Y.astype(np.int64) + 2**60, {}),
}


@pytest.mark.parametrize("case", CASES)
def test_touching_discs_are_counted(case):
    y, given = CASES[case]
    found = objects(recover(y, **given), y)
    assert found.n_regions == len({0, *centres_of(found)}) - 1 == len(DISCS)
    assert np.mean((found.labels > 0) != MASK) < 0.02
    assert np.array_equal(region_table(found, y)["size"], found.sizes)


@pytest.mark.parametrize("spacing", [(1, 1), (0.5, 0.5), (2, 0.7)])
def test_shapes_agree_with_regionprops(spacing):
    found = objects(recover(Y, spacing=spacing), Y)
    names = "equivalent_diameter_area", "axis_major_length", "axis_minor_length"
    diameters, major, minor = regionprops_table(
        found.labels, None, names, spacing=spacing
    ).values()
    table = region_table(found, Y)
    assert np.allclose(table["equivalent_diameter_physical"], diameters)
    assert np.allclose(table["elongation"], major / minor)
    (perimeters,) = regionprops_table(
        found.labels, None, ["perimeter_crofton"]
    ).values()
    assert np.allclose(table["perimeter"], perimeters)
    if spacing[0] == spacing[1]:
        assert np.allclose(table["perimeter_physical"], spacing[0] * perimeters)
    assert table["region"][table["on_border"]].tolist() == [found.labels[90, 195]]


def test_shapes_are_the_same_block_by_block():
    y = np.tile(Y, (6, 5))[:, None]
    whole, lazy = (region_table(recover(x), x) for x in (y, da.from_array(y, 300)))
    for name in "perimeter", "elongation", "on_border":
        assert np.allclose(whole[name], lazy[name], equal_nan=True)


def test_size_and_border_drop_things():
    p = recover(Y)
    for given, gone in [
        ({"border": False}, [6]),
        ({"min_size": 300}, [5]),
        ({"max_size": 300}, [0, 1, 2, 3, 4, 6]),
    ]:
        kept = centres_of(objects(p, Y, **given))
        assert [k for k, label in enumerate(kept) if not label] == gone


def test_the_user_may_say_which_are_the_things():
    marks = np.zeros(Y.shape, int)
    marks[30, 25:35], marks[60, 100:120] = 1, 2
    marked = recover(Y, marks=marks, class_names=["cell", "glass"])
    assert (
        objects(marked, Y).n_regions
        == objects(marked, Y, classes="cell").n_regions
        == 7
    )
    for found in objects(marked, Y, classes=[2]), objects(recover(Y), Y, bright=False):
        assert found.labels[60, 110] and not any(centres_of(found))


@pytest.mark.parametrize("seed", range(3))
def test_long_and_lobed_things_stay_whole(seed):
    rng, z = np.random.default_rng(seed), (B - 150) + 1j * (A - 65)
    z *= np.exp(1j * rng.uniform(0, 6))
    lobed = abs(z) < 26 + rng.uniform(4, 8) * np.cos((3 + seed) * np.angle(z))
    worm = (abs(B - 30 - 10 * np.sin(A / 18)) < rng.uniform(4, 7)) & (abs(A - 65) < 50)
    rod = np.hypot((A - 65) / 45, (B - 80 + (A - 65) / 5) / rng.uniform(6, 10)) < 1
    y = picture(lobed | worm | rod, seed=seed)
    found = objects(recover(y), y).labels
    for thing in lobed, worm, rod:
        assert np.bincount(found[thing])[1:].max() > 0.9 * thing.sum()


def test_things_may_cover_most_of_the_picture():
    rows = A // 26
    packed = np.hypot(A % 26 - 13, (B + 15 * rows) % 30 - 15) < 13.5
    y = picture(packed)
    found = objects(recover(y), y)
    assert packed.mean() > 0.65 and np.mean((found.labels > 0) != packed) < 0.12


def test_balls_in_a_volume_with_uneven_spacing():
    z, a, b = np.indices((20, 50, 90)) * np.reshape([3, 1, 1], (3, 1, 1, 1))
    centres = [(15, 25, 20), (39, 25, 20), (30, 25, 52), (30, 25, 74)]
    balls = np.any(
        [np.hypot(np.hypot(z - k, a - i), b - j) < 14 for k, i, j in centres], 0
    )
    y = picture(balls, texture=0)
    found = objects(recover(y, spacing=(3, 1, 1)), y)
    assert (
        found.n_regions == len({found.labels[k // 3, i, j] for k, i, j in centres}) == 4
    )
    assert region_table(found, y)["volume"].sum() == pytest.approx(
        3 * balls.sum(), rel=0.08
    )


def blobs(shape, width, seed=0):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return field > 0.4 * field.std()


def holed(y):
    return np.where(np.random.default_rng(2).random(y.shape) < 0.9, y, np.nan)


BLOBS = blobs(MASK.shape, 4)
THICK = np.pad(np.hypot(A - 65, abs(B - 100) - 42) < 55, 60)
SEAMED = {
    **{case: CASES[case] for case in ("dark", "uneven light", "colour", "classes")},
    "blobs": (picture(BLOBS), {}),
    "symmetric": (np.tile(MASK, (2, 2)), {}),
    "thick": (THICK, {"classes": 2}),
    "missing cells": (holed(picture(BLOBS)), {}),
    "an idle axis": (picture(BLOBS)[:, None], {"spacing": (1, 9, 2)}),
    "volume": (picture(blobs((30, 60, 70), (1.5, 4, 4))), {"spacing": (2.5, 1, 1)}),
}


@pytest.mark.parametrize("case", SEAMED)
def test_seams_leave_no_trace(case, monkeypatch):
    y, given = SEAMED[case]
    p = recover(y, **given)
    for options in {"min_size": 1}, {"border": False}:
        monkeypatch.setattr(clumps, "WINDOW_CELLS", (2**30, 2**30))
        whole = objects(p, y, **options)
        monkeypatch.setattr(clumps, "WINDOW_CELLS", (23**2, 15**3))
        parts = objects(p, y, **options, workers=2)
        assert np.array_equal(whole.labels, parts.labels)
        assert whole.params == parts.params
        if "min_size" in options:
            plain = Partition.from_labels(parts.labels, y, channel_axis=p.channel_axis)
            assert parts.n_regions > 1 and np.array_equal(plain.labels, parts.labels)
            assert np.array_equal(plain.sizes, parts.sizes)
            assert np.allclose(plain.means, parts.means)


@pytest.mark.parametrize(
    "case", ["blobs", "colour", "classes", "missing cells", "volume"]
)
def test_chunked_data_are_read_in_parts_and_give_lazy_labels(case, monkeypatch):
    (y, given), sizes = SEAMED[case], []
    whole = objects(recover(y, **given), y)
    lazy = da.from_array(y, 40)
    p, block = recover(lazy, **given), Lattice.block

    def counted(lattice, box):
        sizes.append(np.prod([part.stop - part.start for part in box]))
        return block(lattice, box)

    monkeypatch.setattr(Lattice, "block", counted)
    monkeypatch.setattr(clumps, "WINDOW_CELLS", (40**2, 15**3))
    found = objects(p, lazy)
    assert isinstance(found.labels, da.Array) and max(sizes) < 0.9 * np.prod(p.shape)
    assert np.array_equal(found.labels.compute(), whole.labels)
    assert np.allclose(found.means, whole.means)


def test_a_thing_may_fill_the_picture():
    p = recover(Y, classes=2)
    assert objects(p, Y, classes=[1, 2]).sizes.tolist() == [Y.size]


@pytest.mark.parametrize("gap", [np.nan, 9.96921e36])
def test_a_gap_in_one_channel_is_left_out_of_its_mean(gap):
    y = np.stack([Y, picture(seed=1)])
    y[1, 30, 30] = gap
    found = objects(recover(y, channel_axis=0), y)
    assert found.n_regions == len(DISCS) and np.allclose(found.means, 145, atol=10)


@pytest.mark.parametrize(
    ("y", "given", "classes", "bright"),
    [
        (Y, {}, None, True),
        (-Y, {}, None, False),
        (-picture(texture=0), {}, None, False),
        (MASK * np.sign(110.5 - B), {}, None, None),
        (Y, {"classes": 2}, [2], None),
    ],
)
def test_the_choice_of_things_can_be_repeated(y, given, classes, bright, tmp_path):
    found = objects(p := recover(y, **given), y)
    assert found._regions is p and p._regions is None
    assert found.params["kinds"] == classes and found.params["bright"] is bright
    again = objects(p, y, classes=classes, bright=bright, min_size=found.min_size)
    assert np.array_equal(again.labels, found.labels)
    found.save(tmp_path / "p.npz")
    assert Partition.load(tmp_path / "p.npz").params == found.params


def test_the_command_goes_from_zarr_to_zarr(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y = np.tile(Y, (7, 4))
    zarr.create_array("y.zarr", data=y, chunks=(256, 256))
    lazy, split = [], things.split_clumps

    def watched(lattice, *rest):
        lazy.append(lattice.chunked)
        return split(lattice, *rest)

    monkeypatch.setattr(things, "split_clumps", watched)
    assert main("recover y.zarr --objects -o o.zarr".split()) == 0
    assert lazy == [True]
    found = objects(recover(y), y)
    assert np.array_equal(read("o.zarr"), found.labels)


def test_an_empty_frame_has_none(tmp_path):
    y = picture(0 * MASK)
    found = objects(recover(y, calibration=calibrate(Y)), y, min_size=100)
    found.save(tmp_path / "p.npz")
    assert found.n_regions == Partition.load(tmp_path / "p.npz").n_regions == 0
    assert not len(region_table(found, y)["size"]) and "0 regions" in str(found)
    assert not len(boundary_table(found, y)["size"]) and found.plot(y).axes


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda p: objects(p, Y.T), "give its data"),
        (lambda p: objects(p, Y, classes=1), "no classes"),
        (
            lambda p: objects(recover(Y, classes=2), Y, classes="cell"),
            "no class 'cell'",
        ),
        (lambda p: objects(p, Y, min_size=-1), "min_size"),
        (lambda p: objects(recover(Y[30]), Y[30]), "for a series"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(recover(Y))


def test_a_folder_is_counted_in_one_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, mask in enumerate([MASK, MASK & (B < 110), 0 * MASK]):
        np.save(f"{seed}.npy", picture(mask, seed=seed))
    flags = "--objects --no-border --object-size 100 9999 --object-kind bright"
    outputs = "--table t.csv --output-dir out --plot figure.png"
    assert main(f"recover *.npy {flags} {outputs}".split()) == 0
    assert pd.read_csv("t.csv")["file"].value_counts().to_dict() == {
        "0.npy": 6,
        "1.npy": 5,
    }
    assert not np.load("out/2-labels.npy").any()
