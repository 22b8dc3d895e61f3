"""Files that a release wrote must open in every later one.

Never regenerate those in saved/: add to them.
"""

import pickle
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest

from partrec import Calibration, Partition, boundary_table, recover
from partrec._core.place import place_to_json
from partrec.cli import main
from partrec.partition import _ARRAYS, _HEADER

SAVED = Path(__file__).parent / "saved"
Y = np.array([[1, 1, 5, 5], [1, np.nan, 5, 5]])


def test_version_1_rectangles():
    p = Partition.load(SAVED / "v1-dcart.npz")
    assert p.labels.tolist() == [[1, 1, 2, 2], [1, 0, 2, 2]] and p.sizes.tolist() == [
        3,
        4,
    ]
    assert p.rectangles.tolist() == [[[0, 2], [0, 2]], [[0, 2], [2, 4]]]
    assert (p.method, p.lam, p.objective) == ("dcart", 0.5, 1.0)


def test_version_1_channels_and_diagnostics():
    p = Partition.load(SAVED / "v1-channels.npz")
    assert np.array_equal(p.fitted, np.stack([Y, -Y], -1), equal_nan=True)
    assert p.sigma.tolist() == [0, 0] and p.diagnostics["fits"] and p.strength == 1


def test_version_1_points_still_predict():
    assert Partition.load(SAVED / "v1-points.npz").predict(
        [[1, 12], [3, 19]]
    ).values.tolist() == [1, 5]


def test_version_1_has_a_signal_but_no_tree():
    p = Partition.load(SAVED / "v1-channels.npz")
    assert np.array_equal(p.signal, p.fitted, equal_nan=True) and p.classes is None
    with pytest.raises(ValueError, match="no tree"):
        p.recut(1)


def test_version_2_rectangles():
    p = Partition.load(SAVED / "v2-dcart.npz")
    assert p.labels.tolist() == [[1, 1, 2, 2], [1, 0, 2, 2]] and (
        p.lam,
        p.objective,
    ) == (0.5, 1.0)


def test_version_2_classes_blur_and_shading():
    p = Partition.load(SAVED / "v2-blur-shading.npz")
    assert p.sizes.tolist() == [3198, 898] and p.classes.tolist() == [1, 2]
    assert np.allclose(p.signal[[0, 17, 32], 40], [1.24602665, 4.05074628, 5.24492502])
    assert p.diagnostics["blur"] == 0.99 and p.objective == pytest.approx(1947.00689)


def test_version_2_can_be_cut_again():
    p = Partition.load(SAVED / "v2-texture.npz")
    assert p.sizes.tolist() == [3271, 825] and np.array_equal(
        p.recut(p.min_contrast).labels, p.labels
    )
    assert p.recut(0).n_regions == 373 and p.recut(n_regions=4).n_regions == 4


def test_version_3_dates_in_a_time_zone():
    p = Partition.load(SAVED / "v3-dates.npz").recut(n_regions=2)
    assert p.sizes.tolist() == [20, 40] and p.time_zone == "Europe/Paris"
    assert p.times[20] == np.datetime64(
        "2024-03-20T23:00"
    ) and "2024-03-21 00:00:00+01:00" in repr(p)


def test_version_3_remembers_the_order_of_a_file(tmp_path):
    assert (
        main(
            [
                "recut",
                str(SAVED / "v3-sorted.npz"),
                "--regions",
                "2",
                "-o",
                str(tmp_path / "l.npy"),
            ]
        )
        == 0
    )
    assert np.load(tmp_path / "l.npy").tolist() == [1, 2] * 10


def test_version_3_keeps_its_place():
    labels = Partition.load(SAVED / "v3-place.npz").recut(n_regions=2).to_xarray()
    assert (
        labels.sel(y=4_999_990, x=400_075) == 2
        and "UTM zone 33N" in labels.spatial_ref.attrs["crs_wkt"]
    )
    labels = Partition.load(SAVED / "v3-coordinates.npz").to_xarray()
    assert labels.sel(time="2024-01-08", depth=0.5) == 2 and labels.depth.attrs == {
        "units": "m"
    }


def test_version_3_keeps_slopes_a_season_and_intervals():
    p, t = Partition.load(SAVED / "v3-series.npz"), np.arange(120)
    signal = np.where(t < 70, t / 10, 2) + 2 * np.sin(t * np.pi / 3)
    assert p.sizes.tolist() == [70, 50] and np.abs(p.signal - signal).max() < 0.2
    table = boundary_table(p, signal)
    assert table["low"].tolist() == table["high"].tolist() == [70]


def test_version_4_has_its_calibration_and_can_be_cut_again():
    p = Partition.load(SAVED / "v4-texture.npz")
    assert p.sizes.tolist() == [3520, 576] and p.recut(n_regions=9).n_regions == 9
    assert p.calibration == Calibration.load(SAVED / "calibration-v1-texture.json")
    assert all(
        Partition.load(path).calibration is None for path in SAVED.glob("v[123]-*")
    )


@pytest.mark.parametrize("kind", ["texture", "classes", "marks"])
def test_a_calibration_of_version_1_still_applies(kind):
    c = Calibration.load(SAVED / f"calibration-v1-{kind}.json")
    y = np.random.default_rng(0).normal(np.pad(np.full((24, 24), 10), 20))
    p = recover(y, calibration=c)
    assert p.n_regions == 2 and p.min_size == 5
    assert p.diagnostics["texture"] == (kind != "classes")
    assert kind == "texture" or p.classes.tolist() == [1, 2]


def test_version_5_keeps_a_season_that_multiplies_and_each_step():
    p, day = Partition.load(SAVED / "v5-counts.npz"), np.arange(140)
    signal = np.where(day % 7 < 5, 1000, 400) * np.where(day < 70, 1, 1.5)
    assert np.allclose(p.signal, signal, 0.03) and p.diagnostics["scale"] == "counts"
    table = boundary_table(p, signal)
    assert np.allclose(table["after"] / table["before"], 1.5, 0.02)
    assert table["kind"].tolist() == ["level"] and table["p_value"] < 1e-9


def test_earlier_versions_have_no_times():
    assert all(Partition.load(path).times is None for path in SAVED.glob("v[12]-*.npz"))


def held(p):
    "All that a result holds, as bytes."
    arrays = {} if p._hierarchy is None else p._hierarchy.arrays()
    arrays |= {name: getattr(p, name) for name in _ARRAYS}
    told = [getattr(p, name) for name in _HEADER], p.time_zone, place_to_json(p._place)
    return pickle.dumps((arrays, told, p.calibration and p.calibration.to_dict()))


@pytest.mark.parametrize("name", [*sorted(p.name for p in SAVED.glob("*.npz")), "new"])
def test_a_flipped_bit_is_refused_or_harmless(name, tmp_path):
    path, rng = tmp_path / "p.npz", np.random.default_rng(0)
    if name == "new":
        recover(rng.normal(np.repeat([0, 9], 20))).save(path)
    raw = (path if name == "new" else SAVED / name).read_bytes()
    path.write_bytes(raw)
    whole = held(Partition.load(path))
    with zipfile.ZipFile(path) as archive:
        listing = archive.start_dir
    # The list of arrays has no checksum. In it, a longer comment hides all that follows.
    comments = [found.start() + 33 for found in re.finditer(b"PK\1\2", raw)]
    anywhere = [*rng.integers(listing, size=60), *rng.integers(listing, len(raw), 100)]
    for at in [*comments, *anywhere, *range(len(raw) - 22, len(raw))]:
        damaged = bytearray(raw)
        damaged[at] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            loaded = Partition.load(path)
        except ValueError as error:
            assert "damaged" in str(error), at
        else:
            assert held(loaded) == whole, at
