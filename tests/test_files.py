"""`read` on files as people save them."""

import gzip
import io
import struct
import tracemalloc
import warnings
import zipfile
import zlib

import nibabel
import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image

from partrec import read

GRID = np.random.default_rng(0).normal(0, 900, (7, 6)).round(2)
NAMES = ["Zoë", "B", "C", "D", "E", "F"]
pytestmark = pytest.mark.filterwarnings("error")


def sheet(delimiter=",", spell=str, rows=GRID):
    return "".join(delimiter.join(spell(value) for value in row) + "\n" for row in rows)


def comma(value):
    return str(value).replace(".", ",")


@pytest.fixture
def parse(tmp_path):
    def parse(text, saved_as="utf-8", **options):
        (tmp_path / "data.csv").write_bytes(text.encode(saved_as))
        return read(tmp_path / "data.csv", **options)

    return parse


HEADER = ",".join(NAMES) + "\n"
SPELLINGS = {
    "commas": sheet(),
    "tabs": sheet("\t"),
    "aligned": sheet(" ", "{:10.2f}".format),
    "spaces and decimal commas": sheet(" ", comma),
    "semicolons and decimal commas": sheet(";", comma),
    "quoted decimal commas": sheet(",", lambda v: f'"{comma(v)}"'),
    "thousands": sheet(",", '"{:,}"'.format),
    "continental thousands": sheet(
        ";", lambda v: f"{v:,}".translate(str.maketrans(",.", ".,"))
    ),
    "typeset": sheet(";", lambda v: f"{v:,}".translate(str.maketrans(",.-", "\xa0,−"))),
    "full width": sheet().replace("1", "１").replace(".", "．"),
    "Windows": sheet().replace("\n", "\r\n"),
    "double spaced": sheet().replace("\n", "\r\r\n"),
    "header": HEADER + sheet(),
    "title": "Run 7; north field, 2024\n\n" + sheet() + "\n\n",
    "padded title": "Run 7,,,,,\n,,,,,\n" + HEADER + sheet(),
    "spaced title": "Scan 3 of the north field\n" + sheet(" "),
    "units": HEADER + "m,m,m,m,m,m\n" + sheet(),
    "comments": "# made in 2024, by a script\n" + sheet() + "# end\n",
    "sep line": "sep=:\n" + sheet(":"),
    "row names": "".join(
        f"plot {i},{line}" for i, line in enumerate(sheet().splitlines(True))
    ),
    "R": " ".join(NAMES)
    + "\n"
    + "".join(f'"{i}" {s}' for i, s in enumerate(sheet(" ").splitlines(True))),
    "pandas": pd.DataFrame(GRID).to_csv(),
    "pandas, named": pd.DataFrame(GRID, list("abcdefg"), NAMES).to_csv(
        sep=";", decimal=","
    ),
    "pandas, years": pd.DataFrame(GRID, list("abcdefg"), range(2001, 2007)).to_csv(),
    "pandas, axes": pd.DataFrame(GRID, np.arange(7) / 2, np.arange(6) * 10).to_csv(),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_of_a_grid(parse, name):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be"):
        np.testing.assert_equal(parse(SPELLINGS[name], encoding), GRID)


def test_legacy_code_pages(parse):
    np.testing.assert_equal(
        parse(HEADER + sheet(), "cp1252", columns="Zoë"), GRID[:, 0]
    )
    text = "высота;b;c;d;e;f\n" + sheet(";", comma)
    np.testing.assert_equal(
        parse(text, "cp1251", encoding="cp1251", columns="Высота"), GRID[:, 0]
    )


@pytest.mark.parametrize("blank", ["", "NA", "n/a", "NaN", "#N/A"])
@pytest.mark.parametrize("where", [(0, 0), (0, 5), (3, 0), (6, 5), 2, (slice(None), 2)])
def test_missing_cells(parse, blank, where):
    holed = GRID.copy()
    holed[where] = np.nan
    for delimiter in ",\t":
        np.testing.assert_equal(
            parse(sheet(delimiter, rows=holed).replace("nan", blank)), holed
        )


def test_empty_lines_and_edges(parse):
    lines = sheet().splitlines(True)
    for text in ("\n".join(lines), sheet().replace("\n", ",\n"), sheet() + ",,,,,\n"):
        with pytest.warns(UserWarning, match="--empty keep"):
            np.testing.assert_equal(parse(text), GRID)
        np.testing.assert_equal(parse(text, empty="drop"), GRID)
    framed = np.pad(GRID, 1, constant_values=np.nan)
    np.testing.assert_equal(
        parse(sheet(rows=framed).replace("nan", ""), empty="keep"), framed
    )


def test_rows_under_a_header(parse):
    with pytest.warns(UserWarning, match="row of units"):
        np.testing.assert_equal(parse(HEADER + ",-,-,-,-,-\n" + sheet()), GRID)
    with pytest.warns(UserWarning, match="--empty keep"):
        assert parse("flow\n\n7\n2\n").tolist() == [7, 2]
    np.testing.assert_equal(parse("flow\n\n7\n2\n", empty="keep"), [np.nan, 7, 2])
    assert parse("When,What\nyear,flow\n1871,7\n1872,2\n1873,4\n").tolist() == [7, 2, 4]


def test_series(parse):
    series = pd.Series(
        GRID[:, 0], pd.Index(range(1871, 1878), name="year"), name="flow"
    )
    dated = series.set_axis(pd.date_range("2024-01-01", periods=7, freq="h"))
    for text in (
        series.to_csv(),
        series.to_csv(index=False),
        dated.to_csv(),
        sheet(rows=GRID.T[:1]),
    ):
        np.testing.assert_equal(parse(text), GRID[:, 0])
    np.testing.assert_equal(
        parse(sheet(",", comma, GRID[:, :1]), decimal=","), GRID[:, 0]
    )


def test_points(parse):
    points = GRID[:, :3]
    frame = pd.DataFrame(points, columns=["x", "y", "depth"])
    for text in (
        frame.to_csv(),
        frame.iloc[:, ::-1].to_csv(index=False),
        frame.assign(site="north").to_csv(index=False),
        "# x y z\n" + sheet(" ", rows=points),
        "Lon (°),Lat (°),rain\n" + sheet(rows=points),
    ):
        np.testing.assert_equal(parse(text), points)


NUMBERED = np.c_[np.arange(1, 8), GRID]
DOUBTS = [
    (sheet(rows=GRID[:, :3]), "--layout grid", {"layout": "grid"}, GRID[:, :3]),
    (
        "a,b,c\n" + sheet(rows=GRID[:, :3]),
        "--layout points",
        {"layout": "points"},
        GRID[:, :3],
    ),
    (
        "x,y,a,b\n" + sheet(rows=GRID[:, :4]),
        "--columns",
        {"columns": ["x", "y", "b"]},
        GRID[:, [0, 1, 3]],
    ),
    (pd.DataFrame(GRID).to_csv(index=False), "--header", {"header": True}, GRID),
    (
        pd.Series(GRID[:, 0]).to_csv(index=False),
        "--header",
        {"header": True},
        GRID[:, 0],
    ),
    (
        "1,2,3,4,5,6\n" + sheet(),
        "--no-header",
        {"header": False},
        np.r_[[np.arange(1, 7)], GRID],
    ),
    (sheet(rows=NUMBERED), "--row-names", {"row_names": True}, GRID),
    (sheet(rows=NUMBERED), "--no-row-names", {"row_names": False}, NUMBERED),
    ("1,234\t5,678\n", "--decimal", {"decimal": ","}, [1.234, 5.678]),
    ("1.234;987\n", "--decimal", {"decimal": ","}, [1234, 987]),
    ("1,5\n7,25\n3,0\n", "--decimal", {"decimal": ","}, [1.5, 7.25, 3]),
    ("7,6\n" + sheet(), "--skip", {"skip": 1}, GRID),
    (sheet(":"), "--delimiter", {"delimiter": ":"}, GRID),
]


@pytest.mark.parametrize(
    ("text", "flag", "options", "expected"), DOUBTS, ids=[d[1] for d in DOUBTS]
)
def test_a_doubt_names_the_flag_that_settles_it(parse, text, flag, options, expected):
    with pytest.raises(ValueError, match=flag) as error:
        parse(text)
    assert f"{next(iter(options))}=" in str(error.value)
    np.testing.assert_equal(parse(text, **options), expected)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "empty"),
        (HEADER, "no numbers"),
        ("ca. " + sheet(), "line 1, column 1"),
        (sheet() + "1,2,3\n", "line 8 has 3 cells"),
        (sheet() + "Total,2,3,4,5,6\n", "line 8 .Total. sums up"),
        ("flow\nabout 1.5\n7\n2\n", "line 2 has 2 cells"),
        (sheet(";") + "1,5;2;3;4;5;6\n", "'1,5'"),
    ],
)
def test_bad_text_is_refused(parse, text, reason):
    with pytest.raises(ValueError, match=reason):
        parse(text)


def save(path, values):
    match path.name.split(".")[1]:
        case "npy":
            np.save(path, values)
        case "npz":
            np.savez_compressed(path, values)
        case "tif":
            tifffile.imwrite(path, values, compression="zlib")
        case "nii":
            nibabel.Nifti1Image(values, np.eye(4)).to_filename(path)
        case _:
            Image.fromarray(values).save(path)


@pytest.mark.parametrize("ending", "npy npz png jpg tif nii nii.gz".split())
def test_a_file_cut_short_is_refused(tmp_path, ending):
    path, values = (
        tmp_path / f"a.{ending}",
        np.random.default_rng(0).integers(256, size=(20, 30), dtype="u1"),
    )
    save(path, values)
    assert ending == "jpg" or np.array_equal(read(path), values)
    whole = path.read_bytes()
    for length in range(0, len(whole) - 30, 23):
        path.write_bytes(whole[:length])
        with (
            warnings.catch_warnings(action="ignore"),
            pytest.raises(ValueError, match="damaged|no arrays"),
        ):
            read(path)


def enlarge(path):
    """Write a small file whose header claims terabytes."""
    save(path, np.zeros((8, 8), np.uint8))
    if path.suffix in (".npy", ".npz"):
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(
            header, dict(descr="<f8", fortran_order=False, shape=(10**7,) * 2)
        )
        path.write_bytes(header.getvalue())
        if path.suffix == ".npz":
            with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr("a.npy", header.getvalue())
    elif path.suffix == ".png":
        data = bytearray(path.read_bytes())
        data[16:24] = struct.pack(">II", 10**7, 10**7)
        data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
        path.write_bytes(data)
    elif path.suffix == ".tif":
        with tifffile.TiffFile(path, mode="r+") as tiff:
            tiff.pages[0].tags["ImageDescription"].overwrite("")
            for name in ("ImageWidth", "ImageLength", "RowsPerStrip"):
                tiff.pages[0].tags[name].overwrite(10**7)
    else:
        data = bytearray(gzip.decompress(path.read_bytes()))
        data[40:48] = struct.pack("=4h", 3, *[30_000] * 3)
        path.write_bytes(gzip.compress(data))


@pytest.mark.parametrize("ending", "npy npz png tif nii.gz".split())
def test_a_huge_header_is_refused_before_allocating(tmp_path, ending):
    enlarge(tmp_path / f"a.{ending}")
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="GB is available"):
            read(tmp_path / f"a.{ending}")
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


def test_the_limit_is_the_memory_available(tmp_path, monkeypatch):
    save(tmp_path / "a.jpg", np.zeros((2400, 2400), np.uint8))
    (tmp_path / "a.csv").write_text(sheet() * 2000)
    monkeypatch.setattr("partrec._core.runtime._rooms", lambda: [(10**7, "")])
    for name in ("a.jpg", "a.csv"):
        with pytest.raises(ValueError, match="0.01 GB is available"):
            read(tmp_path / name)
