"""Places, sizes on the ground, calendars and missing values mean what their formats say."""

import gzip
import io
from contextlib import redirect_stderr
from itertools import product
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rasterio.shutil
import tifffile
import xarray as xr
import zarr
from rasterio import Affine

from partrec import Partition, boundary_table, dcart, read, recover, region_table
from partrec.cli import main

BOX = np.zeros((24, 32), bool)
BOX[4:12, 14:28] = True
Y = np.random.default_rng(0).normal(100 + 60 * BOX, 3)
KEEP = np.ones(BOX.shape, bool)
KEEP[15:, :5] = KEEP[20:] = False  # which no flip leaves as it is
LAT, LON = 60 - 0.5 * np.arange(24), -8 + 0.5 * np.arange(32)
UTM = Affine(10, 0, 4e5, 0, -10, 5e6)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(words, status=0):
    with redirect_stderr(io.StringIO()) as said:
        found = main(["recover", *words.split(), "--workers", "1"])
    assert found == status, said.getvalue()
    return said.getvalue()


def kept(words):
    run(f"{words} -o l.npy")
    return np.load("l.npy") > 0


def box_row(name):
    run(f"{name} --table t.csv")
    return pd.read_csv("t.csv").iloc[1]


def globe(values, lat=LAT, lon=LON, names=("lat", "lon")):
    north, east = names
    coords = {
        north: (north, lat, {"units": "degrees_north"}),
        east: (east, lon, {"units": "degrees_east"}),
    }
    return xr.DataArray(values, coords, names, "v")


def geotiff(name, values, transform=UTM, crs="EPSG:32633", **how):
    height, width = values.shape
    how = {"driver": "GTiff", "crs": crs, "transform": transform} | how
    with rasterio.open(
        name, "w", width=width, height=height, count=1, dtype=values.dtype, **how
    ) as file:
        file.write(values, 1)


def ome_zarr(name, values, axes="yx", scale=(0.5, 0.5), at=(0, 0), unit="micrometer"):
    changes = [
        {"type": "scale", "scale": scale},
        {"type": "translation", "translation": at},
    ]
    image = {
        "axes": [{"name": k, "type": "space", "unit": unit} for k in axes],
        "datasets": [{"path": "0", "coordinateTransformations": changes}],
    }
    attrs = {"ome": {"version": "0.5", "multiscales": [image]}}
    zarr.create_group(name, attributes=attrs, overwrite=True).create_array(
        "0", data=values
    )


# Masks, marks and weights

TURNS = {
    "south first": lambda m: m[::-1],
    "west last": lambda m: m[:, ::-1],
    "transposed": lambda m: m[::-1].T,
    "0 to 360": lambda m: m.assign_coords(b=m.b.copy(data=m.b % 360)).sortby("b"),
}


@pytest.mark.parametrize("turn", TURNS.values(), ids=TURNS)
def test_a_mask_is_turned_to_fit(turn):
    mask = turn(globe(KEEP.astype("i1"), names=("a", "b")))
    globe(Y).to_netcdf("a.nc"), mask.to_netcdf("m.nc")
    assert np.array_equal(kept("a.nc --mask m.nc"), KEEP)
    assert np.array_equal(kept("a.nc --weights m.nc"), KEEP)
    for y in (globe(Y), globe(Y).chunk()):
        assert np.array_equal(np.asarray(recover(y, mask=mask > 0).labels) > 0, KEEP)
    assert np.array_equal(dcart(globe(Y), weights=mask).labels > 0, KEEP)


def test_marks_are_turned_to_fit():
    marks = np.zeros(BOX.shape, "i1")
    marks[6:9, 18:22], marks[15:18, 18:22] = 2, 1
    turned = globe(marks)[::-1].T
    assert np.array_equal(recover(globe(Y), marks=turned).class_map, 1 + BOX)
    globe(Y).to_netcdf("a.nc"), turned.to_netcdf("m.nc")
    run("a.nc --marks m.nc --class-map c.npy")
    assert np.array_equal(np.load("c.npy"), 1 + BOX)


@pytest.mark.parametrize("lat", [LAT + 0.25, LAT + 0.2 * (LAT == 55), 2 * LAT - 60])
def test_a_mask_with_other_coordinates_is_refused(lat):
    with pytest.raises(ValueError, match="other coordinates"):
        recover(globe(Y), mask=globe(KEEP, lat, names=("a", "b")))


def test_names_alone_transpose_a_mask_and_dates_order_it():
    y, mask = (xr.DataArray(a[:, :24], dims=("j", "i")) for a in (Y, KEEP))
    assert np.array_equal(recover(y, mask=mask.T).labels > 0, mask)
    days = {"time": pd.date_range("2020", periods=24)}
    y, mask = xr.DataArray(Y[:, 0], days), xr.DataArray(KEEP[:, 0], days)
    assert np.array_equal(recover(y, mask=mask[::-1]).labels > 0, mask)
    with pytest.raises(ValueError, match="other coordinates"):
        recover(y, mask=mask.assign_coords(time=pd.date_range("2021", periods=24)))


def test_a_mask_fits_across_formats_and_for_each_frame():
    geotiff(
        "m.tif", KEEP.astype("u1"), Affine(0.5, 0, -8.25, 0, -0.5, 60.25), "EPSG:4326"
    )
    globe(Y)[::-1].to_netcdf("a.nc")
    assert np.array_equal(kept("a.nc --mask m.tif"), KEEP[::-1])
    xr.concat([globe(Y).T] * 2, "time").to_netcdf("b.nc")
    assert np.array_equal(kept("b.nc --mask m.tif --each time"), [KEEP.T] * 2)
    geotiff("a.tif", Y)
    geotiff("m.tif", KEEP[::-1].astype("u1"), Affine(10, 0, 4e5, 0, 10, 5e6 - 240))
    assert np.array_equal(kept("a.tif --mask m.tif"), KEEP)
    geotiff(
        "m.tif", KEEP.astype("u1"), crs="+proj=tmerc +lon_0=14 +x_0=500000 +datum=WGS84"
    )
    assert "another projection" in run("a.tif --mask m.tif", 1)


def test_a_scan_s_mask_may_have_any_orientation():
    affine = np.array([[2, 0.2, 0, 9], [-0.2, 2, 0, 4], [0, 0, 3, 1], [0, 0, 0, 1]])
    keep = np.dstack([KEEP, KEEP, 0 * KEEP]).astype("u1")
    nibabel.Nifti1Image(np.dstack([Y] * 3), affine).to_filename("a.nii")
    mask = nibabel.Nifti1Image(keep, affine)
    mask.as_reoriented([[2, -1], [0, 1], [1, -1]]).to_filename("m.nii")
    assert np.array_equal(kept("a.nii --mask m.nii"), keep)


def test_a_microscope_s_mask_must_be_of_the_same_tile():
    ome_zarr("a.zarr", Y, at=(500, 500))
    for how in [{}, {"at": (500, 516)}, {"at": (500, 500), "scale": (1, 1)}]:
        ome_zarr("m.zarr", KEEP.astype("u1"), **how)
        assert "other coordinates" in run("a.zarr --mask m.zarr", 1)
    ome_zarr("m.zarr", KEEP.T.astype("u1"), "xy", (500, 500), (5e5, 5e5), "nanometer")
    assert np.array_equal(kept("a.zarr --mask m.zarr"), KEEP)
    sized = {"imagej": True, "resolution": (2, 2), "metadata": {"unit": "um"}}
    for how in ({}, sized):  # neither says where it lies
        tifffile.imwrite("m.tif", KEEP.astype("u1"), **how)
        assert np.array_equal(kept("a.zarr --mask m.tif"), KEEP)


@pytest.mark.parametrize("name", ["l.ome.zarr", "l.ome.tif", "l.tif", "l.nc"])
def test_each_named_axis_keeps_its_length_and_step(name):
    ome_zarr("a.zarr", np.array([Y] * 3).T, "xyz", (1, 2, 4), (0, 0, 0))
    run(f"a.zarr -o {name}")
    labels = read(name, coords=True)
    found = {k: (labels.sizes[k], float(labels[k][1] - labels[k][0])) for k in "xyz"}
    assert found == {"x": (32, 1), "y": (24, 2), "z": (3, 4)}
    assert np.array_equal(labels.transpose(*"zyx")[0], 1 + BOX)
    assert kept(f"a.zarr --mask {name}").all()


@pytest.mark.parametrize(
    "name", ["l.tif", "l.ome.tif", "l.nc", "l.ome.zarr", "l.cf.zarr", "l.nii", "l.png"]
)
@pytest.mark.parametrize("source", ["globe.nc", "across.nc", "slide.nc", "utm.tif"])
def test_labels_fit_their_source_as_a_mask(source, name):
    y = np.where(KEEP, Y, np.nan)[:, :24]
    globe(y, lon=LON[:24] % 360).to_netcdf("globe.nc"), geotiff("utm.tif", y)
    globe(y, lon=LON[:24]).T.to_netcdf("across.nc")
    um = {"units": "um"}
    slide = {"x": ("x", LON[:24], um), "y": ("y", LAT, um)}
    xr.DataArray(y, slide, ("x", "y"), "v").to_netcdf("slide.nc")
    run(f"{source} -o {name}")
    assert np.array_equal(kept(f"{source} --mask {name}"), kept(source))


# Sizes on the ground


@pytest.mark.parametrize("steps", [0.5 * np.arange(32), np.arange(32) ** 1.2 / 4])
@pytest.mark.parametrize(("start", "west"), [(-9, 0), (171, -180)])
def test_a_seam_in_longitude_changes_nothing(start, west, steps):
    whole, cut = (
        globe(Y, lon=lon)
        for lon in (start + steps, (start + steps - west) % 360 + west)
    )
    right, found = (region_table(recover(y), y) for y in (whole, cut))
    for name in ("area_m2", "centroid_lon_deg", "min_lon_deg"):
        assert found[name] == pytest.approx(right[name])


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:3857", Affine(10, 0, 1e6, 0, -10, 8.4e6)),
        ("EPSG:3857", Affine(4e4, 1e4, 1e6, 1e4, -4e4, 8.4e6)),
        ("EPSG:3413", Affine(25e3, 0, -5e5, 0, -25e3, 2e5)),  # about the pole
        ("ESRI:54008", Affine(500, 0, 6e6, 0, -500, 5e6)),  # sheared, of equal area
        ("+proj=eqc +datum=WGS84 +units=km", Affine(1, 0, 0, 0, -1, 7e3)),
    ],
)
def test_sizes_are_those_on_the_ground(crs, transform):
    "A disc on the ground, whatever its shape on the map."
    system = pyproj.CRS(crs)
    geod, place = system.get_geod(), pyproj.Proj(system)
    rows, columns = np.indices((129, 129))
    lon, lat = place(*(rasterio.transform.xy(transform, rows, columns)), inverse=True)
    lon, lat = np.reshape([lon, lat], (2, *rows.shape))
    far = geod.inv(lon, lat, lon[64, 64] + 0 * lon, lat[64, 64] + 0 * lat)[2]
    radius = 0.7 * min(far[[0, -1]].min(), far[:, [0, -1]].min())
    geotiff("a.tif", 1.0 * (far < radius), transform, crs)
    row, ones = box_row("a.tif"), np.ones(720)
    rim = geod.fwd(
        lon[64, 64] * ones, lat[64, 64] * ones, np.arange(720) / 2, radius * ones
    )
    area, outline = geod.polygon_area_perimeter(*rim[:2])
    unit, metres = ("km", 1e3) if "km" in crs else ("m", 1)
    assert row[f"area_{unit}2"] * metres**2 == pytest.approx(abs(area), 5e-3)
    assert row["elongation"] == pytest.approx(1, abs=0.03)
    assert row[f"perimeter_{unit}"] * metres == pytest.approx(outline, 0.015)
    assert np.pi / 4 * row[f"equivalent_diameter_{unit}"] ** 2 == pytest.approx(
        row[f"area_{unit}2"]
    )


def test_a_map_that_is_true_to_scale_keeps_its_own_sizes():
    geotiff("a.tif", Y)
    assert box_row("a.tif")["area_m2"] == 100 * BOX.sum()


# Projections


def mapped(grid_mapping, **mappings):
    coords = {
        "y": ("y", 2e5 - 100 * np.arange(24), {"units": "m"}),
        "x": ("x", 4e5 + 100 * np.arange(32), {"units": "m"}),
        "lat": (("y", "x"), 50 + 0 * Y),
        "lon": (("y", "x"), 0 * Y),
    }
    arrays = {name: ((), 0, attrs) for name, attrs in mappings.items()}
    return xr.Dataset(
        arrays | {"v": (("y", "x"), Y, {"grid_mapping": grid_mapping})}, coords
    )


@pytest.mark.parametrize("named", ["b: x y a: lat lon", "a: lat lon b: y x", "b"])
def test_a_variable_s_own_grid_mapping_is_written(named):
    a, b, c = (pyproj.CRS(code).to_cf() for code in (4326, 27700, 3857))
    data = mapped(named, a=a, b=b, c=c)
    data.assign(w=data.v.assign_attrs(grid_mapping="c")).to_netcdf("a.nc")
    run("a.nc --array v -o l.tif --fitted f.nc")
    run("f.nc -o again.tif")
    for name in ("l.tif", "again.tif"):
        with rasterio.open(name) as file:
            assert file.crs.to_epsg() == 27700


def test_a_grid_mapping_of_parameters_alone_is_a_projection():
    attrs = pyproj.CRS(32633).to_cf()
    del attrs["crs_wkt"]
    mapped("a", a=attrs).to_netcdf("a.nc")
    run("a.nc -o l.tif")
    with rasterio.open("l.tif") as file:
        assert file.crs.to_epsg() == 32633


@pytest.mark.parametrize(
    ("code", "transform"), [(32633, UTM), (4326, Affine(0.5, 0, 3, 0, -0.5, 60))]
)
def test_a_store_from_gdal_keeps_its_projection(code, transform):
    geotiff("a.tif", Y, transform, f"EPSG:{code}")
    rasterio.shutil.copy("a.tif", "a.zarr", driver="Zarr")
    run("a.zarr -o l.nc")
    run("l.nc -o l.tif")
    with rasterio.open("l.tif") as file:
        assert (file.crs.to_epsg(), file.transform) == (code, transform)
    assert box_row("a.zarr")["area_m2"] == pytest.approx(box_row("a.tif")["area_m2"])


# Calendars


@pytest.mark.parametrize(
    ("calendar", "since", "step", "date"),
    [
        ("noleap", "1850-01-01", 365, "1909-01-01"),
        ("noleap", "2000-01-01", 1, "2000-03-01"),
        ("360_day", "2000-01-16", 30, "2004-12-16"),
        ("360_day", "2001-01-01", 1, "2001-02-30"),
        ("all_leap", "2001-01-01", 1, "2001-02-29"),
        ("standard", "0850-01-01", 1, "0850-03-01"),
    ],
)
def test_a_change_is_dated_on_its_own_calendar(calendar, since, step, date):
    y = np.random.default_rng(0).normal(20.0 * (np.arange(120) >= 59))
    time = (
        "time",
        step * np.arange(120),
        {"units": f"days since {since}", "calendar": calendar},
    )
    xr.Dataset({"v": ("time", y)}, {"time": time}).to_netcdf("a.nc")
    assert not run("a.nc --boundaries b.csv --table t.csv -o l.nc --save p.npz")
    assert pd.read_csv("b.csv").time[0] == date == pd.read_csv("t.csv").start[1]
    written = xr.load_dataset("l.nc", decode_times=False).time
    assert np.array_equal(written, time[1]) and written.calendar == calendar
    array = read("a.nc", coords=True)
    for p in (recover(array), Partition.load("p.npz")):
        assert str(boundary_table(p, array)["time"][0]) == date


def test_frames_are_dated_on_their_own_calendar():
    time = "time", [58, 59], {"units": "days since 2001-01-01", "calendar": "360_day"}
    xr.Dataset({"v": (("time", "y", "x"), [Y, Y])}, {"time": time}).to_netcdf("a.nc")
    run("a.nc --each time --table t.csv")
    assert set(pd.read_csv("t.csv").time) == {"2001-02-29", "2001-02-30"}


# Values


@pytest.mark.parametrize(
    ("size", "attrs"),
    [
        (1, {"valid_range": np.array([0, 254], "i2")}),
        (1, {"valid_range": np.array([0, -2], "i1")}),
        (
            1,
            {
                "valid_min": np.int16(0),
                "valid_max": np.int16(255),
                "_FillValue": np.int8(-1),
            },
        ),
        (1, {"valid_max": np.int16(255), "missing_value": np.int16(255)}),
        (2, {"valid_range": np.array([0, 65534], "i4")}),
    ],
)
def test_a_valid_range_can_make_integers_unsigned(size, attrs):
    y = np.where(KEEP, Y * 256 ** (size - 1), 256**size - 1).astype(f"u{size}")
    xr.Dataset({"v": (("y", "x"), y.view(f"i{size}"), attrs)}).to_netcdf(
        "a.nc", engine="scipy"
    )
    np.testing.assert_equal(read("a.nc"), np.where(KEEP, y, np.nan))


@pytest.mark.parametrize(
    ("dtype", "fill"),
    [
        ("u2", 2**16 - 1),
        ("u4", 2**32 - 1),
        ("i8", 2 - 2**63),
        ("u8", 2**64 - 2),
        ("u1", 255),
    ],
)
def test_unwritten_cells_are_missing_except_in_bytes(dtype, fill):
    y = Y.astype(dtype)
    y[~KEEP] = fill
    xr.Dataset({"v": (("y", "x"), y)}).to_netcdf("a.nc", engine="h5netcdf")
    np.testing.assert_equal(read("a.nc"), np.where(KEEP | (dtype == "u1"), y, np.nan))


@pytest.mark.parametrize(
    ("key", "typed"),
    list(
        product(
            ["_FillValue", "missing_value", "nodata"], [("i2", -9999), ("f4", 1e20)]
        )
    ),
)
def test_an_xarray_s_fill_value_is_missing(key, typed):
    dtype, fill = typed
    y = xr.DataArray(np.where(KEEP, Y, fill).astype(dtype), attrs={key: fill})
    for given in (y, y.chunk()):
        p = recover(given)
        assert np.array_equal(np.asarray(p.labels), KEEP * (1 + BOX))
    assert np.array_equal(recover(Y, weights=y).labels > 0, KEEP) and y.dtype == dtype


@pytest.mark.parametrize("name", ["a.asc", "a.txt", "a.dat", "a.txt.gz"])
def test_an_esri_grid_is_a_map_whatever_its_name(name):
    head = "NCOLS 32\nNROWS 24\nXLLCORNER 500\nYLLCORNER 0\nCELLSIZE 30\nNODATA_VALUE -9999"
    np.savetxt("grid", np.where(KEEP, Y, -9999), header=head, comments="")
    text = Path("grid").read_bytes()
    Path(name).write_bytes(gzip.compress(text) if name.endswith("gz") else text)
    np.testing.assert_equal(read(name).filled(np.nan), np.where(KEEP, Y, np.nan))
    assert box_row(name)["area"] == 900 * BOX.sum()


def test_a_grid_that_is_too_large_is_refused_unread():
    Path("a.asc").write_text(
        "ncols 900000\nnrows 900000\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2\n"
    )
    with pytest.raises(ValueError, match=r"available|damaged"):
        read("a.asc")
