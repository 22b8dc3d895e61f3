"""Polygons, burnt back onto the grid, are the labels."""

import os

import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
import xarray
from rasterio import Affine
from rasterio.features import rasterize
from rasterio.warp import transform_geom

from partrec.cli import main

A, B = np.indices((50, 70))
RING = abs(np.hypot(A - 25, B - 22) - 14) < 5
Y = np.random.default_rng(0).normal(
    9.0 * RING + 20 * (B > 45) + 9 * (B > 45) * (A > 20)
)
Y[:, 57:59] = np.nan  # so that two regions have two parts each
NORTH_UP = Affine(30, 0, 400_000, 0, -30, 5_000_000)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def burnt(name, like):
    meta, _, shapes, columns = pyogrio.raw.read(name)
    table, shapes = (
        dict(zip(meta["fields"], columns, strict=True)),
        shapely.from_wkb(shapes),
    )
    assert shapely.is_valid(shapes).all() and shapely.coverage_is_valid(shapes)
    with rasterio.open(like) as file:
        placed = [transform_geom(meta["crs"], file.crs, shape) for shape in shapes]
        pairs = zip(placed, table["region"], strict=True)
        assert np.array_equal(
            rasterize(pairs, file.shape, transform=file.transform), file.read(1)
        )
    return meta["crs"], pd.DataFrame(table), shapes


@pytest.mark.parametrize("ending", ["gpkg", "geojson"])
@pytest.mark.parametrize("transform", [NORTH_UP, NORTH_UP * Affine.rotation(20)])
def test_a_projected_map(ending, transform):
    size = {"height": 50, "width": 70, "count": 1, "dtype": "float64", "nodata": np.nan}
    with rasterio.open(
        "y.tif", "w", crs="EPSG:32633", transform=transform, **size
    ) as file:
        file.write(Y, 1)
    assert (
        main(f"recover y.tif -o l.tif --table t.csv --polygons p.{ending}".split()) == 0
    )
    crs, table, shapes = burnt(f"p.{ending}", "l.tif")
    assert (
        crs == ("EPSG:32633" if ending == "gpkg" else "EPSG:4326") and len(table) == 5
    )
    pd.testing.assert_frame_equal(table, pd.read_csv("t.csv"), check_dtype=False)
    assert np.allclose(table["perimeter_m"], 30 * table["perimeter"])
    assert ending == "geojson" or np.allclose(shapely.area(shapes), table["area_m2"])


def test_a_grid_of_longitude_and_latitude_that_runs_north():
    axes = {
        "lat": ("lat", 40 + np.arange(50) / 4, {"units": "degrees_north"}),
        "lon": ("lon", np.arange(70) / 4, {"units": "degrees_east"}),
    }
    xarray.DataArray(Y, axes, name="y").to_netcdf("y.nc")
    assert main("recover y.nc -o l.tif --polygons p.gpkg".split()) == 0
    _, table, shapes = burnt("p.gpkg", "l.tif")
    assert np.allclose(
        shapely.get_y(shapely.centroid(shapes)), table["centroid_lat_deg"]
    )


def test_the_objects_of_plain_pictures_in_a_batch():
    np.save("a.npy", np.random.default_rng(0).normal(9.0 * RING))
    np.save("b.npy", np.random.default_rng(1).normal(0 * RING))
    assert (
        main("recover a.npy b.npy --objects --output-dir out --polygons p.gpkg".split())
        == 0
    )
    shapes = shapely.from_wkb(pyogrio.raw.read("out/a-p.gpkg")[2])
    assert (
        shapely.area(shapes).sum() == np.count_nonzero(np.load("out/a-labels.npy")) > 0
    )
    assert pyogrio.read_info("out/b-p.gpkg")["features"] == 0


@pytest.mark.parametrize(("y", "name"), [(Y[0], "p.gpkg"), (Y, "p.shp")])
def test_a_refusal_writes_nothing(y, name):
    np.save("y.npy", y)
    assert main(f"recover y.npy -o l.npy --polygons {name}".split()) == 1
    assert os.listdir() == ["y.npy"]
