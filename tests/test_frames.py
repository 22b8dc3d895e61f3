"""`--each` and `--bands`, from a file to its outputs."""

import tempfile

import nibabel
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
import tifffile
import xarray as xr
import zarr

from partrec import Calibration, objects, read, recover, region_table
from partrec.cli import main

SIDES = [10, 14, 18]
FILM = np.array(
    [np.pad(np.ones((n, n)), [(20 - n // 2,), (24 - n // 2,)]) for n in SIDES]
)
AREAS = [n * n for n in SIDES]


def noisy(signal, seed=0):
    return np.random.default_rng(seed).normal(50 + 40 * signal, 2).astype(np.float32)


@pytest.fixture(scope="module")
def object_sizes():
    return [objects(recover(y), y).sizes.item() for y in noisy(FILM)]


@pytest.fixture(autouse=True)
def run(tmp_path, monkeypatch, capsys):
    """Runs a command beside `film.npy`, and returns all that it printed."""
    monkeypatch.chdir(tmp_path)
    np.save("film.npy", noisy(FILM))

    def run(words, status=0):
        found, said = main(words.split()), "".join(capsys.readouterr())
        assert found == status, said
        return said

    return run


def table_of(labels, name="t.csv"):
    """The table, once each of its rows is known to be one label of the stack."""
    table = pd.read_csv(name)
    assert table.region.tolist() == list(range(1, labels.max() + 1))
    assert table["size"].tolist() == np.bincount(labels.ravel())[1:].tolist()
    for row in table.itertuples():
        assert (labels[row.frame] == row.region).sum() == row.size
    return table


def test_each_frame_is_its_own_fit_under_one_calibration(run):
    said = run(
        "recover film.npy --each 0 -o l.npy --fitted f.npy --signal s.npy --table t.csv "
        "--boundaries b.csv --plot p.png"
    )
    assert "6 regions in 3 frames of 40 x 48 cells" in said and "warning" not in said
    assert table_of(labels := np.load("l.npy"))["size"][1::2].tolist() == AREAS
    assert pd.read_csv("b.csv").region_b.tolist() == [2, 4, 6]
    run("calibrate film.npy --each 0 -o c.json")
    for k, frame in enumerate(np.load("film.npy")):
        p = recover(frame, calibration=Calibration.load("c.json"))
        assert np.array_equal(labels[k], p.labels + 2 * k)
        assert np.array_equal(np.load("f.npy")[k], p.fitted)
        assert np.array_equal(np.load("s.npy")[k], p.signal)
    run("recover film.npy --each 0 --calibration c.json -o again.npy")
    assert np.array_equal(np.load("again.npy"), labels)


@pytest.mark.parametrize("channels, each", [(0, 1), (1, 0), (3, 2), (0, 3), (2, -1)])
def test_any_order_of_axes(run, channels, each):
    signal = np.moveaxis(np.array([FILM, -FILM]), [0, 1], [channels, each])
    np.save("y.npy", noisy(signal))
    run(f"recover y.npy --channel-axis {channels} --each {each} --fitted f.npy")
    assert np.allclose(np.load("f.npy"), 50 + 40 * signal, atol=1)


def test_a_microscopes_film_keeps_its_axes_and_names_its_stains(run, object_sizes):
    says = {"axes": "TCYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    says |= {"TimeIncrement": 30, "Channel": {"Name": ["GFP", "DAPI"]}}
    stains = np.stack([np.indices(FILM.shape)[0], FILM], 1)
    tifffile.imwrite("a.ome.tif", noisy(stains), metadata=says)
    run(
        "recover a.ome.tif --each Time --bands dapi --objects -o l.ome.tif --table t.csv"
    )
    labels = read("l.ome.tif", coords=True)
    assert labels.t.values.tolist() == [0, 30, 60] and labels.x[1] == 0.5
    table = table_of(labels.values)
    assert list(table)[:3] == ["frame", "t_s", "region"]
    assert table.t_s.tolist() == [0, 30, 60]
    assert (4 * table.area_um2).tolist() == object_sizes
    assert np.allclose(table.mean_GFP, [50, 90, 130], atol=1)
    assert np.allclose(table.mean_DAPI, 90, atol=1)


def test_a_scan_by_slice_and_by_time(run):
    affine = np.diag([2.0, 2, 5, 1])
    nibabel.save(nibabel.Nifti1Image(noisy(FILM.transpose(1, 2, 0)), affine), "a.nii")
    assert "warning" not in run("recover a.nii --each k -o l.nii --table t.csv")
    assert np.array_equal(nibabel.load("l.nii").affine, affine)
    table = table_of(read("l.nii").transpose(2, 0, 1))[1::2]
    assert (table.area / 4).tolist() == AREAS
    assert table.centroid_z_physical.tolist() == [0, 5, 10]
    scan = nibabel.Nifti1Image(
        noisy(np.array([FILM] * 6).transpose(2, 3, 0, 1)), affine
    )
    scan.header.set_xyzt_units("mm", "sec")
    scan.header.set_zooms([2, 2, 5, 0.7])
    nibabel.save(scan, "b.nii")
    run("recover b.nii --each t -o l.nii --table t.csv --plot p.png")
    table = table_of(np.moveaxis(read("l.nii"), 3, 0))[1::2]
    assert table.t_s.tolist() == [0, 0.7, 1.4]
    assert (table.volume_mm3 / 120).tolist() == AREAS


def test_dated_maps_become_one_layer(run, object_sizes):
    days = pd.date_range("2024-03-01", periods=3)
    coords = {"time": days, "lat": 50 - np.arange(40) / 8, "lon": np.arange(48) / 8}
    stack = xr.DataArray(noisy(FILM), coords, name="wet")
    stack.to_netcdf("a.nc", engine="h5netcdf")
    inside = stack.isel(time=0).copy(data=np.indices((40, 48))[0] > 1)
    inside.astype("u1").to_netcdf("m.nc", engine="h5netcdf")
    run("recover a.nc --each t --mask m.nc --objects -o l.nc --polygons p.gpkg")
    assert (read("l.nc", coords=True).time == days).all()
    about, _, shapes, columns = pyogrio.raw.read("p.gpkg")
    layer = dict(zip(about["fields"], columns, strict=True))
    assert about["crs"] == "EPSG:4326" and layer["region"].tolist() == [1, 2, 3]
    assert layer["frame"].tolist() == [0, 1, 2] and layer["time"][2] == "2024-03-03"
    assert np.allclose(64 * shapely.area(shapely.from_wkb(shapes)), object_sizes)


@pytest.mark.parametrize("flag", ["--mask", "--weights"])
@pytest.mark.parametrize("whole", [False, True])
def test_cells_left_out_of_one_frame_or_all(run, flag, whole):
    counts = np.ones(FILM.shape)
    counts[1 if whole else slice(None), :5] = 0
    np.save("m.npy", counts if whole else counts[0])
    run(f"recover film.npy --each 0 {flag} m.npy -o l.npy")
    assert np.array_equal(np.load("l.npy") > 0, counts > 0)


def test_blank_and_missing_frames_do_not_set_the_calibration(run, object_sizes):
    y = np.full((40, 40, 48), np.nan)
    y[:20], y[20:23], y[23] = 0, noisy(FILM), noisy(0 * FILM[0])
    np.save("y.npy", y)
    said = run(
        "recover y.npy --each 0 --objects -o l.npy --fitted f.npy --table t.csv "
        "--polygons p.gpkg --plot p.png"
    )
    assert said.count("left out") == 1 and "frame 24, 25" in said
    table = table_of(np.load("l.npy"))
    assert (table.frame.tolist(), table["size"].tolist()) == (
        [20, 21, 22],
        object_sizes,
    )
    assert np.isnan(np.load("f.npy")[24:]).all()
    np.save("y.npy", y[24:])
    assert "Every cell of y.npy is missing" in run("recover y.npy --each 0", 1)


def test_marks_on_one_frame_teach_all(run):
    marks = np.zeros(FILM.shape, np.uint8)
    marks[1, :4, :20], marks[1, 18:22, 22:26] = 3, 7
    np.save("m.npy", marks)
    run(
        "recover film.npy --each 0 --marks m.npy --class-names ground cell "
        "--class-map c.npy --table t.csv"
    )
    assert np.array_equal(np.load("c.npy"), 3 + 4 * FILM)
    assert pd.read_csv("t.csv").class_name.tolist() == ["ground", "cell"] * 3


def test_a_batch_of_stacks_shares_a_calibration(run):
    np.save("b.npy", noisy(FILM[:2], 1))
    np.save("loud.npy", 100 * noisy(FILM, 2))
    said = run(
        "recover film.npy b.npy loud.npy --each 0 --output-dir out --table t.csv"
    )
    assert "made from 5 of their frames" in said and said.count("fitted alone") == 1
    assert "loud.npy was fitted alone" in said
    table = pd.read_csv("t.csv")
    assert list(table)[:3] == ["file", "frame", "region"]
    assert table["size"][1::2].tolist() == AREAS + AREAS[:2] + AREAS
    run("recover b.npy --each 0 --calibration out/calibration.json -o l.npy")
    assert np.array_equal(np.load("l.npy"), np.load("out/b-labels.npy"))


@pytest.mark.parametrize("spacing", ["2", "2 2", "7 2 2"])
def test_spacing_of_the_frame_or_the_stack(run, spacing):
    run(f"recover film.npy --each 0 --spacing {spacing} --table t.csv -o l.tif")
    assert (pd.read_csv("t.csv").area[1::2] / 4).tolist() == AREAS
    assert read("l.tif", coords=True).x[1] == 2


def test_rows_as_series(run):
    np.save("y.npy", noisy(np.arange(200) >= np.c_[[50, 90, 120]]))
    run("recover y.npy --each 0 --boundaries b.csv --plot p.png -o l.csv")
    assert pd.read_csv("b.csv").position.tolist() == [50, 90, 120]


def ome_store(values):
    axes = [{"name": name} for name in "tcyx"[-values.ndim :]]
    says = {"multiscales": [{"axes": axes, "datasets": [{"path": "0"}]}]}
    says["omero"] = {"channels": [{"label": "GFP"}, {"label": "DAPI"}]}
    zarr.create_group("a.zarr", attributes=says).create_array(
        "0", data=values, chunks=(1,) * (values.ndim - 2) + values.shape[-2:]
    )


@pytest.mark.parametrize("bands", ["", "--bands DAPI"])
def test_a_store_is_read_a_frame_at_a_time(run, monkeypatch, tmp_path, bands):
    ome_store(values := noisy(np.stack([0 * FILM, FILM], 1)))
    sizes, get = [], zarr.Array.__getitem__

    def spy(array, index):
        found = get(array, index)
        sizes.append(found.size * (array.dtype == np.float32))
        return found

    (waiting := tmp_path / "waiting").mkdir()
    with monkeypatch.context() as patched:
        patched.setattr(zarr.Array, "__getitem__", spy)
        patched.setattr(tempfile, "tempdir", str(waiting))
        run(
            f"recover a.zarr --each t {bands} -o l.ome.zarr --fitted f.zarr "
            "--signal s.npy --table t.csv"
        )
    assert 0 < max(sizes) <= values[0].size and not list(waiting.iterdir())
    assert table_of(np.asarray(read("l.ome.zarr")))["size"][1::2].tolist() == AREAS
    for fitted in zarr.open("f.zarr")[...], np.load("s.npy"):
        assert np.allclose(fitted if bands else fitted[:, 1], 50 + 40 * FILM, atol=1)


def test_bands_of_a_store_that_streams(run):
    ome_store(noisy(np.array([FILM[0], FILM[2]])))
    run("recover a.zarr --bands 2 -o l.zarr")
    assert np.array_equal(read("l.zarr")[...], 1 + FILM[2])


def test_gaps_in_other_bands_leave_the_regions_whole(run):
    y = noisy(np.array([FILM[0], FILM[2], FILM[2], FILM[1]]))
    y[0, :20], y[3] = -9999, -9999
    form = dict(count=4, height=40, width=48, dtype="float32", nodata=-9999)
    form |= dict(crs="EPSG:32633", transform=rasterio.Affine(10, 0, 5e5, 0, -10, 4e6))
    with rasterio.open("a.tif", "w", **form) as file:
        file.write(y)
        file.descriptions = "red", "near infrared", "swir", "cloud"
    run("recover a.tif --bands 2 -o l.tif --table t.csv")
    assert np.array_equal(labels := read("l.tif"), 1 + FILM[2])
    table, alone = pd.read_csv("t.csv"), region_table(recover(y[1]), y[1])
    assert np.allclose(table.mean_near_infrared, alone["mean"])
    assert np.allclose(table.standard_error_near_infrared, alone["standard_error"])
    assert np.allclose(
        table.mean_red, [y[0, 20:][labels[20:] == k].mean() for k in (1, 2)]
    )
    assert table.mean_cloud.isna().all() and table.area_m2[1] == 100 * AREAS[2]
    run("calibrate a.tif --bands swir 2 -o c.json")
    run("recover a.tif --bands swir 2 --calibration c.json --fitted f.tif")
    assert read("f.tif").shape == (40, 48, 2)


def test_unnamed_bands_count_from_one(run):
    run("recover film.npy --channel-axis 0 --bands 1 --table t.csv")
    table = pd.read_csv("t.csv")
    assert list(table.filter(like="mean")) == [f"mean_band_{k}" for k in (1, 2, 3)]
    assert table["size"][1] == AREAS[0]


def test_bands_of_a_cube_and_of_a_sheet(run):
    cube = xr.DataArray(noisy(FILM), {"band": ["a", "b", "c"]}, ["band", "y", "x"], "v")
    cube.to_netcdf("a.nc", engine="h5netcdf")
    run("recover a.nc --bands c a --fitted f.nc")
    assert read("f.nc", coords=True).band.values.tolist() == ["c", "a"]
    sheet = pd.DataFrame(
        noisy(np.arange(100)[:, None] % 50 >= [20, 30]), columns=["u", "v"]
    )
    sheet.insert(0, "site", np.repeat(["p", "q"], 50))
    sheet.to_csv("a.csv", index=False)
    run("recover a.csv --by site --bands v --table t.csv --plot p.png")
    table = pd.read_csv("t.csv")
    assert table["size"].tolist() == [30, 20] * 2
    assert np.allclose(table.mean_u, [50 + 40 / 3, 90] * 2, atol=2)


@pytest.mark.parametrize(
    "words, reason",
    [
        ("film.npy --each 0 --save p.npz", "--save holds one fit"),
        ("film.npy --each z", "0 (length 3), 1 (length 40)"),
        ("film.npy --each 3", "no axis '3'"),
        ("film.npy --each 0 --channel-axis 0", "holds channels"),
        ("film.npy --each 0 --marks frame.npy", "does not say which"),
        ("film.npy --each 0 --marks none.npy", "paint some"),
        ("film.npy --each 1 --mask frame.npy", "has shape"),
        ("film.npy --each 0 --class-map c.npy", "no classes"),
        ("frame.npy --each 0 --polygons p.gpkg", "2-D frames"),
        ("series.npy --each 0", "is a series"),
        ("points.csv --each 0", "table of points"),
        ("points.csv --bands 1", "--columns"),
        ("film.npy --bands 1", "--channel-axis"),
        ("film.npy --channel-axis 0 --bands 0", "from 1 to 3"),
        ("film.npy --channel-axis 0 --bands 2 2", "twice"),
    ],
)
def test_refusals(run, tmp_path, words, reason):
    for name, y in {"frame": FILM[0], "none": 0 * FILM, "series": FILM[0, 20]}.items():
        np.save(name, y)
    (tmp_path / "points.csv").write_text("x,y,rain\n0.5,1,3\n2,3.5,4\n7,1,5\n")
    said = run(f"recover {words} -o l.npy", 1)
    assert reason in said and said.count("\n") == 1
    assert not (tmp_path / "l.npy").exists()
