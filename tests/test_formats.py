"""HDF5, MRC, NRRD, FITS, DICOM and folders of slices mean what their formats say."""

import csv
import sys
from pathlib import Path

import h5py
import mrcfile
import nibabel
import nrrd
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits
from PIL import Image
from pydicom.uid import CTImageStorage, ExplicitVRLittleEndian, generate_uid

from partrec import read
from partrec._core import runtime
from partrec.cli import main

V = np.full((4, 6, 8), 10, "i2")
V[1:3, 1:4, 2:6] = 90  # a box of 24 cells
RAMP = np.arange(V.size, dtype="i2").reshape(V.shape)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def steps(path, **options):
    y = read(path, coords=True, **options)
    return [round(float(y[dim][1] - y[dim][0]), 6) for dim in y.dims if dim in y.coords]


def box(command):
    "The box's row in the table."
    assert main(f"recover {command} --table t.csv".split()) == 0
    with open("t.csv") as file:
        return list(csv.DictReader(file))[1]


def hdf5(name="a.h5", values=V, **attrs):
    with h5py.File(name, "a") as file:
        file["raw/stack"] = values
        file["raw/stack"].attrs.update(attrs)


def dataset(**tags):
    found = pydicom.Dataset()
    found.update(tags)
    return found


def dicom(name, pixels, z=0.0, **tags):
    usual = {
        "SOPClassUID": CTImageStorage,
        "SOPInstanceUID": generate_uid(),
        "SeriesInstanceUID": "1.2.3",
        "SeriesNumber": 3,
        "PixelSpacing": [0.5, 0.25],
        "SliceThickness": 7,
        "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
        "ImagePositionPatient": [10, 20, z],
    }
    file = dataset(**{k: v for k, v in (usual | tags).items() if v is not None})
    file.file_meta = pydicom.dataset.FileMetaDataset()
    file.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    file.set_pixel_data(pixels, "MONOCHROME2", 16)
    Path(name).parent.mkdir(exist_ok=True)
    file.save_as(name, enforce_file_format=True)


def series(values=V, **tags):
    "Neither names nor instance numbers are in order."
    for k, name in enumerate("CADB"):
        dicom(f"ct/{name}", values[k], 2.0 * k, InstanceNumber=9 - k, **tags)


def slices(values=V, folder="stack.v2", ending="png"):
    Path(folder).mkdir()
    for k, plane in enumerate(values, 8):
        Image.fromarray(plane.astype("u1")).save(f"{folder}/s{k}.{ending}")


def test_hdf5_is_chosen_unpacked_and_measured():
    hdf5(element_size_um=[2, 0.5, 0.25])
    assert float(box("a.h5")["volume_um3"]) == 6
    with h5py.File("a.h5", "a") as file:
        file["packed"], file["note"] = RAMP.astype(">i2"), "text"
        file["packed"].attrs.update(
            scale_factor=0.5, add_offset=7, _FillValue=3, valid_range=[1, 190]
        )
        file["link"] = h5py.SoftLink("/raw/stack")
    with pytest.raises(ValueError, match="packed, raw/stack, as in"):
        read("a.h5")
    y = read("a.h5", array="packed")
    assert np.array_equal(y.data, 7 + RAMP / 2)
    assert np.flatnonzero(y.mask).tolist() == [0, 3, 191]
    for name in ("/raw/stack", "link"):
        assert np.array_equal(read("a.h5", array=name), V)


def test_hdf5_scales_labels_and_filters():
    import hdf5plugin

    with h5py.File("a.h5", "w") as file:
        data = file.create_dataset("y", data=RAMP, **hdf5plugin.Blosc())
        data.dims[0].label = "c"
        for j, name in [(1, "depth"), (2, "across")]:
            file[name] = 5 + j * np.arange(V.shape[j])
            file[name].attrs["units"] = "mm"
            file[name].make_scale()
            data.dims[j].attach_scale(file[name])
    assert np.array_equal(read("a.h5"), np.moveaxis(RAMP, 0, -1))
    assert read("a.h5", coords=True).dims == ("depth", "across", "c")
    assert steps("a.h5") == [1, 2]
    assert np.array_equal(read("a.h5", channels=False), RAMP)


def test_hdf5_whose_values_are_in_an_absent_file():
    layout = h5py.VirtualLayout(V.shape, V.dtype)
    layout[:] = h5py.VirtualSource("part.h5", "raw/stack", V.shape)
    with h5py.File("a.h5", "w") as file:
        file.create_virtual_dataset("y", layout)
    with pytest.raises(ValueError, match="part.h5, which is absent"):
        read("a.h5")
    hdf5("part.h5")
    assert np.array_equal(read("a.h5"), V)


def test_mrc_axes_stacks_and_bytes():
    mrcfile.write("a.map.gz", V, voxel_size=(1, 2, 3))
    assert float(box("a.map.gz")["volume_angstrom3"]) == 144
    with mrcfile.new("a.mrc", V) as file:
        file.voxel_size = 1, 2, 3
        file.header.mapc, file.header.maps, file.header.nxstart = 3, 1, -2
    y = read("a.mrc", coords=True)
    assert (y.dims, steps("a.mrc"), y.z[0]) == (("x", "y", "z"), [1, 2, 3], -6)
    with mrcfile.new("a.mrcs", RAMP.astype("i1")) as file:
        file.set_image_stack()
        file.voxel_size, file.header.dmax = 2, 191
    assert np.array_equal(read("a.mrcs"), RAMP) and steps("a.mrcs") == [2, 2]


@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr"])
def test_nrrd_lies_where_it_says(name):
    edges = np.array([[0, 2, 0], [0.5, 0, 0], [0, 0, 3]])
    where = {"space": "LPS", "space directions": edges, "space origin": [1, 2, 3]}
    nrrd.write(name, V, where)
    assert float(box(f"{name} -o l.nii")["volume_mm3"]) == 72
    assert (nibabel.load("l.nii").affine @ [1, 2, 1, 1]).tolist() == [-2, -4, 6, 1]
    where["space directions"] = np.vstack([[np.nan] * 3, edges])
    nrrd.write(name, np.stack([V, -V]), where | {"kinds": ["list", *["domain"] * 3]})
    assert np.array_equal(read(name), np.stack([V, -V], -1))
    assert steps(name) == [2, 0.5, 3]
    nrrd.write(name, V, {"spacings": [1, 2, 3], "units": ["um"] * 3})
    assert float(box(name)["volume_um3"]) == 144


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        ({"BSCALE": 0.001, "BZERO": 1e6}, 1e6 + RAMP / 1000),
        ({"BZERO": 2**15}, RAMP.astype("u2") + 2**15),
        ({}, RAMP),
    ],
)
def test_fits_scaling_and_blanks(cards, expected):
    hdu = fits.PrimaryHDU(RAMP)
    hdu.header.update(cards, BLANK=0)
    hdu.writeto("a.fits.gz")
    y = read("a.fits.gz")
    assert y.dtype == expected.dtype and np.flatnonzero(y.mask).tolist() == [0]
    np.testing.assert_allclose(y.data, expected, rtol=1e-14)


def test_fits_extensions_and_the_sky():
    sky = fits.CompImageHDU(V[1], name="SCI")
    sky.header.update(CTYPE1="RA---TAN", CTYPE2="DEC--TAN", CRVAL1=30, CRVAL2=60)
    sky.header.update(CD1_1=-0.006, CD1_2=0.008, CD2_1=0.008, CD2_2=0.006)
    errors = fits.ImageHDU(RAMP.astype("u2")[None], name="ERR")
    fits.HDUList([fits.PrimaryHDU(), sky, errors]).writeto("a.fits")
    with pytest.raises(ValueError, match="SCI, ERR"):
        read("a.fits")
    assert np.array_equal(read("a.fits", array=2), RAMP)
    assert float(box("a.fits --array sci")["area_deg2"]) == pytest.approx(12e-4)


def test_dicom_is_ordered_scaled_and_placed():
    series(RAMP, RescaleSlope=2, RescaleIntercept=-1000)
    dicom("ct/B", RAMP[3], 6, RescaleSlope=3, RescaleIntercept=0)
    Path("ct/notes.txt").write_text("no slice")
    assert np.array_equal(read("ct"), [*(2 * RAMP[:3] - 1000), 3 * RAMP[3]])
    assert np.array_equal(read("ct/A"), 2 * RAMP[1] - 1000)
    assert steps("ct/A") == [0.5, 0.25]
    series()
    assert float(box("ct -o l.nii")["volume_mm3"]) == 6
    assert (nibabel.load("l.nii").affine @ [1, 2, 4, 1]).tolist() == [-11, -21, 2, 1]


def test_dicom_padding_and_enhanced_frames():
    groups = [
        dataset(
            PlanePositionSequence=[dataset(ImagePositionPatient=[0, 0, -3 * k])],
            PixelValueTransformationSequence=[dataset(RescaleIntercept=k)],
        )
        for k in range(4)
    ]
    tags = {"PerFrameFunctionalGroupsSequence": groups, "PixelPaddingValue": 5}
    dicom("a.dcm", RAMP, ImagePositionPatient=None, **tags)
    y = read("a.dcm")
    assert np.array_equal(y.data[::-1], RAMP + np.arange(4)[:, None, None])
    assert np.argwhere(y.mask).tolist() == [[3, 0, 5]]
    assert steps("a.dcm") == [3, 0.5, 0.25]


@pytest.mark.parametrize(
    ("tags", "cause"),
    [
        ({"z": 10}, "uneven, from 2 to 4 mm"),
        ({"z": 900}, "uneven, from 2 to 894 mm"),
        ({"z": 6}, "same position"),
        ({"ImageOrientationPatient": [0, 1, 0, 0, 0, 1]}, "orientation"),
        ({"PixelSpacing": [1, 1]}, "pixel size"),
        ({"ImagePositionPatient": None}, "lack a position"),
        ({"SeriesInstanceUID": "1.2.4", "SeriesNumber": 4}, "2 DICOM series.* 3, 4"),
    ],
)
def test_dicom_that_is_no_volume(tags, cause):
    series()
    dicom("ct/E", V[0], **{"z": 8} | tags)
    with pytest.raises(ValueError, match=cause):
        read("ct")
    if "SeriesNumber" in tags:
        assert np.array_equal(read("ct", array=3), V)


def test_slices_keep_their_order_colours_and_pixel_size():
    slices(colours := np.stack([RAMP, V, V], -1))
    Path("stack.v2/scan.log").touch()
    Path("stack.v2/._s8.png").touch()
    assert np.array_equal(read("stack.v2"), colours)
    Path("stack.v2/s9.png").unlink()
    with pytest.warns(UserWarning, match="jump after s8.png"):
        read("stack.v2")
    Path("t").mkdir()
    for k, plane in enumerate(V):
        how = {"resolution": (2, 2), "metadata": {"unit": "um"}}
        tifffile.imwrite(f"t/{k}.tif", plane, imagej=True, **how)
    assert steps("t") == [0.5, 0.5]
    assert int(box("t -o l.tif --spacing 2 1 1")["size"]) == 24


@pytest.mark.parametrize(
    ("name", "plane", "cause"),
    [
        ("s12.png", V[0, :3].astype("u1"), r"s12.png differ in shape \(\(6, 8\) and"),
        ("s12.png", V[0].astype("u2"), "differ in type"),
        ("mask8.png", V[0].astype("u1"), "not named as slices of one stack"),
    ],
)
def test_slices_that_are_no_volume(name, plane, cause):
    slices()
    Image.fromarray(plane).save(f"stack.v2/{name}")
    with pytest.raises(ValueError, match=cause):
        read("stack.v2")


def one_of_each(values):
    hdf5(values=values)
    mrcfile.write("b.mrc", values)
    nrrd.write("c.nrrd", values)
    fits.writeto("d.fits", values)
    dicom("e.dcm", values, ImagePositionPatient=None)
    return ["a.h5", "b.mrc", "c.nrrd", "d.fits", "e.dcm"]


def test_a_batch_names_its_labels():
    series()
    slices()
    names = [*one_of_each(V), "ct", "stack.v2"]
    assert main(["recover", *names, "--calibrate-each", "--output-dir", "out"]) == 0
    assert sorted(path.name for path in Path("out").iterdir()) == [
        "a-labels.npy",
        "b-labels.tif",
        "c-labels.nii.gz",
        "ct-labels.nii.gz",
        "d-labels.npy",
        "e-labels.nii.gz",
        "stack.v2-labels.tif",
    ]
    for path in Path("out").iterdir():
        assert np.array_equal(read(path), 1 + (V > 10))
    assert main("recover stack.v2 -o stack.v2/s8.png".split()) == 1


def test_the_size_is_checked_before_decoding(monkeypatch):
    """The values are cut short, so decoding them would give another error."""
    names = one_of_each(large := np.zeros((10, 1000, 1000), "i2"))
    slices(large)
    for name in [*names[1:], "stack.v2/s9.png"]:
        Path(name).write_bytes((raw := Path(name).read_bytes())[: len(raw) // 2])
    monkeypatch.setattr(runtime, "_rooms", lambda: [(2**24, "")])
    for name in [*names, "stack.v2"]:
        with pytest.raises(ValueError, match="10 x 1,000 x 1,000 values would need"):
            read(name)


@pytest.mark.filterwarnings("ignore")
def test_damage_and_missing_libraries_are_named(monkeypatch):
    names = one_of_each(np.tile(RAMP, 20))
    for name in names:
        Path(name).write_bytes((raw := Path(name).read_bytes())[: len(raw) // 2])
        with pytest.raises(ValueError, match="damaged"):
            read(name)
    modules = "h5py mrcfile nrrd astropy.io.fits pydicom".split()
    packages = "h5py mrcfile pynrrd astropy pydicom".split()
    for name, module, package in zip(names, modules, packages, strict=True):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(ImportError, match=f"pip install {package},"):
            read(name)
