"""Intervals, bands and class shares: from Python, on Dask, and from the command."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy.ndimage import gaussian_filter

import partrec
from partrec import class_table, doubtful, objects, recover, region_table
from partrec._measure import bootstrap
from partrec.cli import main

DISC = np.hypot(*np.indices((72, 72)) - 35.3) < 20
PLACES = (np.indices(DISC.shape) - 36).T @ [1, 1j]
STAR = abs(PLACES) < 22 + 5 * np.cos(5 * np.angle(PLACES))


def noisy(jump, seed=0, blur=0, shared=0, shape=DISC):
    rng = np.random.default_rng(seed)
    noise = gaussian_filter(rng.normal(size=shape.shape), shared)
    return gaussian_filter(1.0 * jump * shape, blur) + noise / noise.std()


def widths(table):
    return table["size_high"] - table["size_low"]


@pytest.mark.parametrize(("blur", "shared"), [(0, 0), (1.5, 0), (0, 1), (1.5, 1)])
def test_the_truth_is_covered(blur, shared):
    covered, held = [], []
    for seed in range(8):
        p = recover(y := noisy(4 if shared else 2, seed, blur, shared))
        table, k = region_table(p, y, intervals=True), p.labels[35, 35]
        covered.append(
            table["size_low"][k - 1] <= DISC.sum() <= table["size_high"][k - 1]
        )
        held += list((band := doubtful(p, y))[(p.labels == k) != DISC])
        assert widths(table)[k - 1] < 0.3 * DISC.sum() and band.mean() < 0.5
    assert sum(covered) >= 7 and np.mean(held) > 0.95


def test_doubt_grows_with_noise_and_level_and_is_none_without_noise():
    faint, plain = noisy(1, shape=STAR), noisy(5, shape=STAR)
    p, q = recover(faint), recover(plain)
    assert (
        widths(region_table(p, faint, intervals=True))[1]
        > 3 * widths(region_table(q, plain, intervals=True))[1]
    )
    narrow, wide = doubtful(p, faint, 0.5), doubtful(p, faint, 0.99)
    assert wide[narrow].all() and wide.sum() > narrow.sum()
    assert doubtful(p, faint).sum() > doubtful(q, plain).sum() > 0
    clean = recover(1.0 * DISC)
    assert not doubtful(clean, DISC).any()
    assert not widths(region_table(clean, DISC, intervals=True)).any()


def test_each_boundary_has_its_own_band():
    y = noisy(1, shape=np.c_[STAR, 8 * STAR])
    band = doubtful(recover(y), y)
    assert band[:, :72].sum() > 1.5 * band[:, 72:].sum()


def test_seeded_whatever_the_workers_units_and_offset():
    y = (100 * noisy(1.5)).astype(np.int64)
    first = region_table(recover(y), y, intervals=True, workers=1)
    for other in y, y * 1e-30, y + 2**60:
        again = region_table(recover(other), other, intervals=True, workers=2)
        assert np.array_equal(widths(again), widths(first)) and widths(first).all()
    seeds = {
        widths(region_table(recover(y), y, intervals=True, rng=k))[1] for k in range(4)
    }
    assert len(seeds) > 1


def test_gaps_channels_weights_and_shading():
    y = (
        np.stack([noisy(2), 50 * noisy(1, 1)], -1)
        + np.linspace(0, 3, 72)[:, None, None]
    )
    y[::5, ::3, 0], y[:9, :30] = np.nan, np.nan
    weights = np.where(np.indices(DISC.shape)[1] < 36, 7.0, 9)
    p = recover(y, channel_axis=-1, weights=weights)
    table = region_table(p, y, intervals=True, weights=weights)
    assert (
        p.n_regions == 2 and table["size_low"][1] <= DISC.sum() <= table["size_high"][1]
    )
    assert 0 < widths(table)[1] < 60
    assert not doubtful(p, y, weights=weights)[:9, :30].any()


def test_a_series_and_the_papers_estimators():
    y = np.random.default_rng(1).normal(np.repeat([0, 1.5, 0], 150))
    table = region_table(p := recover(y), y, intervals=True)
    assert (table["size_low"] <= 150).all() and (table["size_high"] >= 150).all()
    assert doubtful(p, y)[[150, 300]].all() and widths(table).max() < 60
    square = np.pad(np.ones((27, 27)), (19, 18))
    y = noisy(1.5, shape=square)
    for p in partrec.two_step(y), partrec.dcart(y), partrec.naive_two_step(y, rng=0):
        wrong = (p.fitted > 0.75) != square
        assert doubtful(p, y)[wrong].mean() > 0.9


@pytest.mark.parametrize("shared", [0, 1])
def test_touching_objects_keep_their_parting(shared):
    a, b = np.indices((70, 110))
    pair = np.hypot(a - 35, abs(b - 54.5) - 15) < 18
    y = noisy(9 if shared else 2.5, shared=shared, shape=pair)
    things = objects(recover(y), y)
    table = region_table(things, y, intervals=True)
    assert things.n_regions == 2 and (0 < widths(table)).all()
    assert (widths(table) < 0.25 * table["size"]).all()
    band = doubtful(things, y)
    assert band[(things.labels > 0) != pair].mean() > 0.9 and not band[:5].any()


def test_objects_keep_fitted_corners():
    y = noisy(9, shape=np.pad(np.ones((10, 10)), 20))
    assert objects(recover(y), y).sizes.tolist() == [100]


def test_windows_and_dask_agree(monkeypatch):
    y = noisy(1.5, shape=np.tile(DISC, (3, 3)))
    p = recover(y, classes=2)
    whole = region_table(p, y, intervals=True)
    monkeypatch.setattr(bootstrap, "REFIT_CELLS", 108**2)
    parts = region_table(p, y, intervals=True)
    assert 0.6 < widths(parts).sum() / widths(whole).sum() < 1.7
    lazy = da.from_array(y, 100)
    q = recover(lazy, classes=2)
    assert np.array_equal(widths(region_table(q, lazy, intervals=True)), widths(parts))
    assert np.allclose(
        class_table(q, lazy)["share_low"], class_table(p, y)["share_low"]
    )
    band = doubtful(q, lazy)
    assert isinstance(band, da.Array) and np.array_equal(band.compute(), doubtful(p, y))


def test_shares_of_one_picture_and_of_several():
    shapes = [np.hypot(*np.indices((72, 72)) - 35.3) < r for r in (0, 14, 20, 26)]
    ys = [noisy(2.5, k, shape=shape) for k, shape in enumerate(shapes)]
    c = partrec.calibrate(ys, classes=2, spacing=2)
    ps = [recover(y, calibration=c) for y in ys]
    tables = [class_table(p, y) for p, y in zip(ps, ys, strict=True)]
    for table, shape in zip(tables, shapes, strict=True):
        assert table["class"].tolist() == [1, 2]
        assert table["share_low"][1] <= shape.mean() <= table["share_high"][1]
        assert np.allclose(table["area_low"], 4 * 72**2 * table["share_low"])
    pooled, shares = class_table(ps, ys), [table["share"][1] for table in tables]
    assert np.isclose(pooled["share"][1], np.mean(shares))
    assert np.isclose(pooled["share_sd"][1], np.std(shares, ddof=1))
    assert np.isclose(
        pooled["share_high"][1],
        np.mean(shares) + 3.1824 * pooled["share_sd"][1] / 2,
        atol=1e-4,
    )
    twice = class_table([ps[2]] * 2, [ys[2]] * 2)
    assert twice["share_low"][1] < twice["share"][1] < twice["share_high"][1]


def test_other_channels_are_measured():
    p = recover(y := noisy(6))
    other = np.stack([3.0 * DISC, 10.0 - DISC])
    other[0, 0, 0] = np.nan
    table = region_table(p, y, measured=other, channel_axis=0)
    assert np.allclose([table["mean_0"], table["mean_1"]], [[0, 3], [10, 9]], atol=0.01)
    assert np.array_equal(table["size"], p.sizes)


def test_refusals_name_the_fix():
    p = recover(y := noisy(3))
    for call, words in [
        (lambda: doubtful(p, y, 95), "between 0 and 1"),
        (lambda: doubtful(p, y[1:]), "give its data"),
        (lambda: doubtful(partrec.Partition.from_labels(p.labels, y), y), "afresh"),
        (lambda: class_table(p, y), "marks or classes"),
        (lambda: class_table([p, p], [y]), "2 results, for 1"),
        (lambda: region_table(p, y, channel_axis=0), "belongs to measured"),
        (lambda: p.plot(y, doubtful=DISC[1:]), "band of this picture"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for k in range(3):
        np.save(f"{k}.npy", noisy(2, k))
    y, flags = (
        np.load("0.npy"),
        "--classes 2 --intervals --table t.csv --class-table c.csv",
    )
    assert main(f"recover 0.npy {flags} --doubtful d.png --plot p.png".split()) == 0
    p = recover(y, classes=2)
    assert np.array_equal(partrec.read("d.png"), doubtful(p, y))
    assert np.array_equal(
        widths(pd.read_csv("t.csv")), widths(region_table(p, y, intervals=True))
    )
    assert np.allclose(
        pd.read_csv("c.csv")["share_low"], class_table(p, y)["share_low"]
    )

    assert main(f"recover 0.npy 1.npy 2.npy {flags}".split()) == 0
    rows = pd.read_csv("c.csv").query("`class` == 2")
    assert rows["file"].tolist() == ["0.npy", "1.npy", "2.npy", "all"]
    assert np.isclose(rows["share_sd"].iloc[-1], rows["share"][:3].std())

    zarr.save_array("film.zarr", np.stack([noisy(2, k) for k in range(3)]))
    assert main(f"recover film.zarr --each 0 {flags} --doubtful d.npy".split()) == 0
    assert pd.read_csv("c.csv")["frame"].tolist() == [0, 0, 1, 1, 2, 2]
    assert np.load("d.npy").any((1, 2)).all()
    assert main("recover 0.npy --class-table c.csv".split()) == 1
