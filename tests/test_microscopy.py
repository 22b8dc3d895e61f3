"""A microscope's or a scanner's file means what its format says, or is refused."""

import json
import os
import struct
import subprocess
import sys
import warnings
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from PIL import Image

from partrec import read
from partrec.cli import main

BOX = np.zeros((24, 32), bool)
BOX[4:12, 10:26] = True
Y = np.random.default_rng(0).normal(80 + 100 * BOX, 3, (6, 24, 32)).astype("u2")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(words):
    return main(["recover", *words.split(), "--workers", "1"])


def step(name, **options):
    x = read(name, coords=True, **options).x
    return float(x[1] - x[0])


@pytest.mark.parametrize(
    ("per", "count", "unit", "side"),
    [
        ("CENTIMETER", 2e4, "um", 0.5),
        ("CENTIMETER", 2e4, "micron", 0.5),
        ("CENTIMETER", 2e4, "nm", 500),
        ("CENTIMETER", 4, "cm", 0.25),
        ("INCH", 4, "inch", 0.25),
        ("NONE", 2, "um", 0.5),
    ],
)
def test_imagej_resolution_is_converted_to_its_unit(per, count, unit, side):
    how = {"resolution": (count, count), "resolutionunit": per}
    tifffile.imwrite("a.tif", Y[0], imagej=True, metadata={"unit": unit}, **how)
    assert run("a.tif -o l.tif") == 0
    assert step("a.tif") == pytest.approx(side) == step("l.tif")


def test_imagej_resolution_tagged_in_inches_is_doubted():
    how = {"resolution": (2, 2), "resolutionunit": "INCH"}
    tifffile.imwrite("a.tif", Y[0], imagej=True, metadata={"unit": "um"}, **how)
    with pytest.warns(UserWarning, match="inches"):
        assert step("a.tif") == 0.5


def ome(uuid, inner, schema="2016-06"):
    space = f"http://www.openmicroscopy.org/Schemas/OME/{schema}"
    return f'<?xml version="1.0"?><OME xmlns="{space}" UUID="urn:uuid:{uuid}">{inner}</OME>'


def image(i, side, more=""):
    "An image with two channels, in the file s{i}.ome.tif."
    return (
        f'<Image ID="Image:{i}"><Pixels ID="Pixels:{i}" DimensionOrder="XYCZT" '
        'Type="uint16" SizeX="32" SizeY="24" SizeZ="1" SizeC="2" SizeT="1" '
        f'PhysicalSizeX="{side}" PhysicalSizeY="{side}" {more}>'
        + "".join(f'<Channel ID="Channel:{i}:{c}" Name="{c}{i}"/>' for c in "ab")
        + f'<TiffData IFD="0" PlaneCount="2"><UUID FileName="s{i}.ome.tif">urn:uuid:{i}'
        "</UUID></TiffData></Pixels></Image>"
    )


def member(i, inner, **how):
    values, text = Y[2 * i : 2 * i + 2], ome(i, inner, **how)
    tifffile.imwrite(f"s{i}.ome.tif", values, description=text, metadata=None)
    return np.moveaxis(values, 0, -1)


@pytest.mark.parametrize("others", [(), (0,), (2,), (0, 2)])
@pytest.mark.parametrize("schema", ["2016-06", "2015-01", "2012-06"])
def test_a_file_of_a_set_has_its_own_image(others, schema):
    inner = image(0, 2) + image(1, 0.25) + image(2, 8)
    own, *_ = (member(i, inner, schema=schema) for i in (1, *others))
    assert np.array_equal(read("s1.ome.tif"), own) and step("s1.ome.tif") == 0.25
    assert run("s1.ome.tif --bands b1 --table t.csv") == 0
    assert pd.read_csv("t.csv")["area_um2"][1] == BOX.sum() / 16


def test_ome_metadata_overrule_a_bare_shape():
    tifffile.imwrite("s1.ome.tif", Y[:2], description=ome(1, image(1, 0.5)))
    assert read("s1.ome.tif").shape == (24, 32, 2)


def test_each_image_in_one_file_has_its_own_size():
    with tifffile.TiffWriter("a.ome.tif") as file:
        for side in (1, 2, 3):
            sides = {"PhysicalSizeX": side, "PhysicalSizeY": side}
            file.write(Y[:2], metadata={"axes": "ZYX"} | sides)
    assert [step("a.ome.tif", array=i) for i in range(3)] == [1, 2, 3]
    with pytest.raises(ValueError, match="--array"):
        read("a.ome.tif")


@pytest.mark.parametrize(
    "slip",
    ['PhysicalSizeXUnit="um"', 'PhysicalSizeZ="0"', 'TimeIncrement=""', 'Own="1"'],
)
def test_slips_from_the_schema_are_borne(slip):
    member(1, image(1, 0.5, slip).replace("</Image>", "<Own/></Image>"))
    with warnings.catch_warnings(action="error"):
        assert step("s1.ome.tif") == 0.5


@pytest.mark.parametrize("holder", ["s.companion.ome", "s0.ome.tif"])
def test_metadata_are_fetched_from_another_file(holder):
    inner = image(0, 2) + image(1, 0.5)
    own = member(1, f'<BinaryOnly MetadataFile="{holder}" UUID="urn:uuid:0"/>')
    with pytest.raises(ValueError, match=f"{holder}.*--no-channels"):
        read("s1.ome.tif")
    with pytest.warns(UserWarning, match="pixel size"):
        assert np.array_equal(read("s1.ome.tif", channels=False), Y[2:4])
    member(0, inner) if "tif" in holder else Path(holder).write_text(ome(0, inner))
    assert np.array_equal(read("s1.ome.tif"), own) and step("s1.ome.tif") == 0.5


def test_the_companion_of_another_set_is_not_used():
    member(1, '<BinaryOnly MetadataFile="s.companion.ome" UUID="urn:uuid:8"/>')
    Path("s.companion.ome").write_text(ome(9, image(1, 0.5)))
    with pytest.raises(ValueError, match="describes other files"):
        read("s1.ome.tif")


def micro_manager(name, positions):
    "A file of a run of three positions: a header, an index, and then each page."
    summary = {"MicroManagerVersion": "2", "Frames": 1, "Positions": 3}
    summary = json.dumps(summary).encode().ljust(100)
    note, size = b'{"Camera": "none"}\0\0', Y[0].nbytes
    length = 162 + size + len(note)
    starts = [148 + 20 * len(positions) + length * k for k in range(len(positions))]
    end = starts[-1] + length
    marks = 54773648, 140, 483765892, end, 99384722, end + 10, 2355492, 100
    data = b"II*\0" + struct.pack("<9I", starts[0], *marks) + summary
    data += struct.pack("<2I", 3453623, len(positions))
    for position, at in zip(positions, starts, strict=True):
        data += struct.pack("<5I", 0, 0, 0, position, at)
    for position, at, after in zip(positions, starts, [*starts[1:], 0], strict=True):
        tags = {256: 32, 257: 24, 258: 16, 259: 1, 262: 1, 273: at + 162, 274: 1}
        tags |= {277: 1, 278: 24, 279: size, 284: 1, 296: 1}
        data += struct.pack("<H", 13)
        data += b"".join(struct.pack("<HHII", k, 4, 1, v) for k, v in tags.items())
        data += struct.pack("<HHIII", 51123, 2, len(note), at + 162 + size, after)
        data += Y[position].astype("<u2").tobytes() + note
    ends = (struct.pack("<II", mark, 2) + b"{}" for mark in (347834724, 84720485))
    Path(name).write_bytes(data + b"".join(ends))


def test_a_file_of_a_micro_manager_run_is_its_own_position():
    for k in range(3):
        micro_manager(f"run_MMStack_Pos{k}.ome.tif", [k])
    for k in range(3):
        assert np.array_equal(read(f"run_MMStack_Pos{k}.ome.tif"), Y[k])


@pytest.mark.parametrize("name", ["run_MMStack.ome.tif", "a.ome.tif", "a.tif"])
def test_positions_are_not_slices(name, capsys):
    if "MMStack" in name:
        micro_manager(name, range(3))
    else:
        tifffile.imwrite(
            name, Y[:3], photometric="minisblack", metadata={"axes": "RYX"}
        )
    with pytest.raises(ValueError, match="--each position.*--array 0"):
        read(name)
    assert run(name) == run(f"{name} --no-channels") == 1
    assert "--each position" in capsys.readouterr().err
    assert np.array_equal(read(name, array=1), Y[1])
    assert np.array_equal(read(name, channels=False), Y[:3])
    for out in ("l.tif", "l.ome.tif", "l.ome.zarr"):
        assert run(f"{name} --each position -o {out} --table t.csv") == 0
        assert pd.read_csv("t.csv")["size"][1::2].tolist() == [BOX.sum()] * 3
        with pytest.raises(ValueError, match="--each position"):
            read(out)


@pytest.mark.parametrize("axes", ["RZYX", "TRYX", "ZAYX", "EZYX", "QTYX", "RCYX"])
def test_other_axes_are_kept_beside_the_usual_ones(axes):
    says = {"axes": axes, "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    stack = Y.reshape(3, 2, 24, 32)
    tifffile.imwrite("a.ome.tif", stack, photometric="minisblack", metadata=says)
    with pytest.raises(ValueError, match="--each") as refusal:
        read("a.ome.tif")
    name = str(refusal.value).split("--each ")[1].split(",")[0]
    assert run(f"a.ome.tif --each {name} -o l.tif --fitted f.tif") == 0
    before, after = (
        read(f, channels=False, coords=True) for f in ("a.ome.tif", "f.tif")
    )
    assert before.dims == after.dims and after.x[1] == 0.5


def store(version, image, values=Y[:2]):
    says = {"ome": {"version": version, "multiscales": [image]}}
    zarr.create_group("a.zarr", attributes=says).create_array("0", data=values)


def level(*changes):
    return {"datasets": [{"path": "0", "coordinateTransformations": list(changes)}]}


PLANE = [{"name": k, "type": "space", "unit": "micrometer"} for k in "yx"]
STAINS = [{"name": "c", "type": "channel"}, *PLANE]
SCALE = {"type": "scale", "scale": [1, 0.5, 0.25]}
MOVE = {"type": "translation", "translation": [0, 10, 20]}


@pytest.mark.parametrize("output", ["lens", {"name": "lens"}])
def test_ome_zarr_0_6(output):
    systems = [{"name": "other", "axes": PLANE}, {"name": "lens", "axes": STAINS}]
    both = {"type": "sequence", "transformations": [SCALE, MOVE], "output": output}
    store("0.6", {"coordinateSystems": systems} | level(both))
    got = read("a.zarr", coords=True)
    assert np.array_equal(got, np.moveaxis(Y[:2], 0, -1))
    assert got.x[:2].values.tolist() == [20, 20.25] and got.y[0] == 10


@pytest.mark.parametrize(
    ("version", "change", "cause"),
    [
        ("0.7", SCALE, "OME-Zarr 0.7"),
        ("0.10", SCALE, "OME-Zarr 0.10"),
        ("1.0", SCALE, "OME-Zarr 1.0"),
        ("0.5", {"type": "affine", "affine": []}, "affine"),
        ("0.5", {"type": "scale", "path": "sizes"}, "not a list"),
    ],
)
def test_what_is_not_known_of_ome_zarr_is_refused(version, change, cause):
    store(version, {"axes": STAINS} | level(change))
    for path in ("a.zarr", "a.zarr/0"):
        with pytest.raises(ValueError, match=cause):
            read(path)


@pytest.mark.parametrize(
    "axes", [[{"name": "a", "type": "angle"}, *PLANE], [{"name": "a"}, *PLANE], None]
)
def test_an_unknown_axis_of_a_store_is_not_guessed(axes, capsys):
    store("0.5", {"axes": axes} | level(SCALE))
    assert run("a.zarr") == 1 and "--channel-axis 0" in capsys.readouterr().err
    for flag, shape, regions in [
        ("--each 0", (2, 24, 32), 4),
        ("--channel-axis 0", (24, 32), 2),
        ("--no-channels", (2, 24, 32), 2),
    ]:
        assert run(f"a.zarr {flag} -o l.npy") == 0
        assert np.load("l.npy").shape == shape and np.load("l.npy").max() == regions


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
@pytest.mark.parametrize("greys", [np.arange(256), np.arange(256)[::-1]])
def test_a_grey_palette_gives_one_channel(name, greys):
    picture = Image.fromarray(Y[0].astype("u1"))
    picture.putpalette(np.repeat(greys, 3).tolist())
    picture.save(name)
    assert np.array_equal(read(name), greys[Y[0]])


@pytest.mark.parametrize("stored", [BOX, Y[0].astype("u1")])
def test_white_is_zero_is_read_as_it_is_shown(stored):
    how = {"photometric": "miniswhite", "metadata": None, "software": "scanner"}
    tifffile.imwrite("a.tif", stored, **how)
    with Image.open("a.tif") as shown:
        assert np.array_equal(read("a.tif"), shown)
    assert np.array_equal(read("a.tif"), ~stored)


def test_white_is_zero_leaves_arrays_and_measurements_as_stored():
    tifffile.imwrite("a.tif", BOX)
    tifffile.imwrite(
        "b.tif", Y[0], photometric="miniswhite", metadata=None, software="x"
    )
    assert np.array_equal(read("a.tif"), BOX)
    with pytest.warns(UserWarning, match="0 as white"):
        assert np.array_equal(read("b.tif"), Y[0])


@pytest.mark.parametrize("ending", ["btf", "tf2", "tf8"])
def test_bigtiff_endings(ending):
    tifffile.imwrite(f"a.ome.{ending}", Y[0], bigtiff=True, ome=True)
    assert run(f"a.ome.{ending} --output-dir .") == 0
    with tifffile.TiffFile(f"a-labels.ome.{ending}") as file:
        assert file.is_bigtiff and file.is_ome
        assert np.array_equal(file.asarray(), 1 + BOX)


@pytest.mark.parametrize("pages", [3, 120])
def test_a_ring_of_pages_is_refused(pages):
    tifffile.imwrite("a.tif", np.ones((pages, 5, 5), "u1"), photometric="minisblack")
    with tifffile.TiffFile("a.tif") as file:
        first, link = file.pages.first.offset, file.pages.next_page_offset
    with open("a.tif", "r+b") as file:
        file.seek(link)
        file.write(struct.pack("<I", first))
    with pytest.raises(ValueError, match="damaged"):
        read("a.tif")


def test_cifti_is_refused_by_name():
    cortex = nibabel.cifti2.BrainModelAxis.from_mask(np.ones(32), name="cortex_left")
    axes = nibabel.cifti2.SeriesAxis(0, 1, 24), cortex
    nibabel.Cifti2Image(Y[0], axes).to_filename("a.dtseries.nii")
    with pytest.raises(ValueError, match="a.dtseries.nii: it is CIFTI"):
        read("a.dtseries.nii")


def test_a_scan_s_fifth_axis_is_not_time():
    vectors = Y.reshape(2, 24, 32, 1, 3)
    nibabel.Nifti1Image(vectors, np.eye(4)).to_filename("a.nii")
    assert read("a.nii", coords=True).dims[-1] == "u"


def test_dask_s_query_planning():
    store("0.5", {"axes": STAINS} | level(SCALE))
    np.save("y.npy", Y[0])
    script = """
import dask.array as da, numpy as np, partrec
from partrec.cli import main
y = da.from_array(np.load("y.npy"), chunks=16)
p = partrec.recover((y + 1)[:, ::-1], mask=y > 0)
np.save("l.npy", p.labels.compute()[:, ::-1])
assert partrec.region_table(p, y[:, ::-1])["size"][1] == 128
assert partrec.read("a.zarr").compute().shape == (24, 32, 2)
assert main("recover a.zarr -o l.ome.zarr --fitted f.ome.zarr --workers 1".split()) == 0
"""
    env = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    subprocess.run([sys.executable, "-c", script], env=env, check=True)
    assert np.array_equal(np.load("l.npy"), 1 + BOX)
    assert np.array_equal(read("l.ome.zarr"), 1 + BOX)
