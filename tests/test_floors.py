"""A quick tour of all that leans on a dependency.

`make floors` runs it on the lowest supported versions.
"""

import numpy as np
import pytest

import partrec
from partrec._core.runtime import check_memory
from partrec.cli import main

THETA = partrec.scenario(4, 32)
Y = partrec.simulate(THETA, 0.1, rng=0)


def test_metrics_add_up_every_run_of_cells():
    truth, found = np.tile([1, 1, 2, 2], (5, 1)), np.tile([1, 1, 1, 2], (5, 1))
    for metric in (partrec.hausdorff, partrec.one_sided_error, partrec.misassigned):
        assert (metric(truth, truth), metric(truth, found)) == (0, 5)


@pytest.mark.parametrize("name", ["recover", "two_step", "dcart"])
def test_an_image(name):
    y = Y.copy()
    y[0, 0] = np.nan
    assert np.nanmean(np.abs(getattr(partrec, name)(y).fitted - THETA)) < 0.1


@pytest.mark.parametrize("seed", [5, 6])  # in these, a segment has no spread at all
def test_slanted_edges_that_meet(seed):
    a, b = np.indices((32, 32))
    theta = (a > 10 + b / 3) + 2.0 * (b > 14 + a / 5)
    p = partrec.recover(partrec.simulate(theta, 0.4, rng=seed))
    assert p.n_regions == 4 and np.mean(np.abs(p.fitted - theta)) < 0.1


def test_the_small_estimators():
    y = np.kron([[0.0, 4], [4, 9]], np.ones((2, 3)))
    for estimator in (partrec.ort, partrec.exhaustive):
        np.testing.assert_allclose(estimator(y, 1).fitted, y)


def test_a_series_a_volume_and_points():
    rng = np.random.default_rng(0)
    y = np.repeat([0, 5, 2], 40) + rng.normal(size=120) / 2
    p = partrec.recover(y, times=np.datetime64("2024-01-01") + np.arange(120))
    assert partrec.boundary_table(p, y)["position"].tolist() == [40, 80]
    volume = 5.0 * (np.indices((8, 8, 8))[0] > 2) + rng.normal(size=(8, 8, 8)) / 2
    assert partrec.recover(volume).sizes.tolist() == [192, 320]
    assert partrec.recover_points(np.arange(120), y, shape=24).n_regions == 3


def test_files_and_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("y.csv", Y, delimiter=",")
    assert (
        main(
            "recover y.csv -o a.png --fitted a.npy --table a.csv --plot a.jpg --save a.npz".split()
        )
        == 0
    )
    p = partrec.Partition.load("a.npz")
    assert (
        np.array_equal(partrec.read("a.png"), p.labels)
        and p.recut(n_regions=1).n_regions == 1
    )
    with pytest.raises(ValueError, match="would need"):
        check_memory("A petabyte", 10**15)


def test_a_widget():
    assert partrec.explore(Y).children


@pytest.mark.parametrize(
    "ending", ".tif .ome.tif .nii.gz .nc .zarr .ome.zarr .cf.zarr".split()
)
def test_a_map_goes_through_each_format(ending, tmp_path, monkeypatch):
    import rasterio

    monkeypatch.chdir(tmp_path)
    where = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    with rasterio.open(
        "y.tif", "w", "GTiff", 8, 8, 1, dtype="float64", **where
    ) as file:
        file.write(y := np.kron([[0.0, 4]], np.ones((8, 4))), 1)
    more = " --polygons a.gpkg --table a.csv" * (ending == ".tif")
    assert main(f"recover y.tif -o a{ending}{more}".split()) == 0
    assert np.array_equal(partrec.read(f"a{ending}", coords=True), 1 + y / 4)


def test_compressed_tiff_and_excel(tmp_path):
    import openpyxl
    import tifffile

    tifffile.imwrite(tmp_path / "y.tif", Y, compression="lzw")
    assert np.array_equal(partrec.read(tmp_path / "y.tif"), Y)
    book = openpyxl.Workbook()
    for row in [("depth",), (1.5,), (2.5,), (7,)]:
        book.active.append(row)
    book.save(tmp_path / "y.xlsx")
    assert partrec.read(tmp_path / "y.xlsx").tolist() == [1.5, 2.5, 7]


def test_dask_and_its_cluster():
    import dask.array as da
    from distributed import Client

    with Client(
        processes=False, n_workers=1, dashboard_address=None, protocol="inproc"
    ):
        labels = np.asarray(partrec.dcart(da.from_array(Y, chunks=16), 1).labels)
    assert np.array_equal(labels, partrec.dcart(Y, 1).labels)


def test_jupyterlab_imports():
    from jupyterlab.labapp import LabApp

    assert LabApp.default_url
