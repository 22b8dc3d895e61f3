"""A reader puts their own file's name into a page: the code must give the right answer,
and must not lose that file.
"""

import html
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import tifffile
from PIL import Image

ROOT = Path(__file__).parents[1]
PAGES = [
    path
    for path in sorted((ROOT / "nbs").rglob("*.ipynb"))
    if not any(part == "internals" or part[0] == "." for part in path.parts[-3:])
]
NAME = r"[\w-]+(?:\.\w+)+"
READS = re.compile(
    rf"""(?:\b(?:read|read_csv|load|open)\(["']|\b(?:recover|calibrate) )({NAME})"""
)
OUTPUT = re.compile(r"""(-o |--[\w-]+ |\b(?:p|calibration)\.save\(["'])$""")


def visible_code(page):
    """The cells that the site shows, and the fenced blocks of the prose, in order."""
    blocks = []
    for cell in json.loads(page.read_text(encoding="utf-8"))["cells"]:
        text = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            blocks += re.findall(r"(?s)```(?:python|sh)\n(.*?)```", text)
        elif not re.search(r"(?m)^#\| *(hide|export$|echo: *false)", text):
            blocks.append(text)
    return "\n".join(blocks)


def written_inputs(code):
    """The files that `code` reads, but names before that, other than as an output of
    partrec itself.
    """
    first_reads = {read[1]: read.start(1) for read in reversed([*READS.finditer(code)])}
    return {
        name
        for name, place in first_reads.items()
        if code.index(name) < place and not OUTPUT.search(code[: code.index(name)])
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_no_visible_code_writes_to_an_input(page):
    assert not written_inputs(visible_code(page))


@pytest.mark.parametrize(
    "code",
    [
        'nile.to_csv("a.tif")\nflow = pd.read_csv("a.tif")',
        'for name in ["a.tif"]:\n    write(name)\npartrec.read("a.tif")',
        'tifffile.imwrite("a.tif", y)\npartrec recover a.tif -o labels.tif',
    ],
)
def test_a_written_input_is_found(code):
    assert written_inputs(code) == {"a.tif"}
    assert not written_inputs(code.splitlines()[-1])


def opening(site, page, language):
    """The first block in this language that a built page shows."""
    text = (site / f"{page}.html").read_text(encoding="utf-8")
    block = re.search(rf'(?s)<pre class="[^"]*\b{language}\b[^"]*">(.*?)</pre>', text)
    return html.unescape(re.sub(r"<[^>]+>", "", block[1]))


@pytest.fixture
def follow(site, tmp_path):
    """Runs a page's first block, or its first command, as a reader would: in a fresh
    process, among their files, with only the names changed. Returns what it prints.
    """

    def run(page, names, shell=False):
        code = opening(site, page, "(?:sh|bash)" if shell else "python")
        assert shell or "pip install" in code
        for example, own in names.items():
            assert code.count(example) == 1
            code = code.replace(example, own)
        partrec = shlex.quote(str(Path(sys.executable).with_name("partrec")))
        files = {f: f.read_bytes() for f in inputs(names.values())}
        done = subprocess.run(
            code.replace("partrec", partrec, 1)
            if shell
            else [sys.executable, "-c", code],
            shell=shell,
            cwd=tmp_path,
            env=os.environ | {"PYTHONUTF8": "1"},
            capture_output=True,
            encoding="utf-8",
        )
        assert done.returncode == 0, done.stderr
        assert len(files) >= len(names)
        assert all(file.read_bytes() == before for file, before in files.items())
        return done.stdout

    def inputs(patterns):
        return [file for pattern in patterns for file in tmp_path.glob(pattern)]

    return run


def discs(count):
    """Where `count` discs lie, in a picture that has room for twelve."""
    a, b = np.indices((108, 144))
    return (np.hypot(a % 36 - 17, b % 36 - 17) < 10) & (a // 36 * 4 + b // 36 < count)


def save_picture(path, things):
    """Dark things in noise: as 16-bit grey in a TIFF, and otherwise in colour. A PNG's
    last columns are transparent. Returns the things' share of what can be seen.
    """
    rng, seen = np.random.default_rng(things.sum()), np.ones_like(things)
    if path.suffix == ".tif":
        tifffile.imwrite(path, rng.normal(30e3 - 18e3 * things, 2e3).astype("uint16"))
        return things.mean()
    # green is the same throughout, so colours taken for slices give a wrong answer
    y = rng.normal(np.where(things[..., None], [60, 150, 90], [210, 150, 200]), 6)
    if path.suffix == ".png":
        seen[:, -5:] = False
        y = np.dstack([y, 255 * seen])
    Image.fromarray(y.astype("uint8")).save(path)
    return things[seen].mean()


def numbers(printed, start):
    """The numbers on the line that starts in this way, after that start."""
    rest = re.search(rf"(?m)^{start}(.*)", printed)[1]
    return [float(number) for number in re.findall(r"[\d.]+(?:e[+-]\d+)?", rest)]


PICTURES = pytest.mark.parametrize("name", ["grey.tif", "colour.jpg", "colour.png"])
TWO_PICTURES = pytest.mark.parametrize("name", ["grey.tif", "colour.jpg"])


def test_the_landing_page(follow):
    assert follow("index", {}) == "two_step: 4 regions, recover: 4 regions\n"


@PICTURES
def test_nuclei(follow, tmp_path, name):
    save_picture(tmp_path / name, discs(11))
    assert follow("guide/nuclei", {"cells.tif": name}).startswith("11 objects\n")
    sizes = pd.read_csv(tmp_path / "nuclei.csv")["size"].tolist()
    # `objects` puts an edge that JPEG has blurred up to half a pixel too far out
    slack = 0.12 if name.endswith(".jpg") else 0.02
    assert sizes == pytest.approx(11 * [discs(1).sum()], rel=slack)

    (tmp_path / "nuclei.csv").unlink()
    follow("guide/nuclei", {"cells.tif": name}, shell=True)
    assert pd.read_csv(tmp_path / "nuclei.csv")["size"].tolist() == sizes


@TWO_PICTURES
def test_porosity(follow, tmp_path, name):
    truth = save_picture(tmp_path / name, discs(9))
    per_cent = numbers(follow("guide/porosity", {"scan.tif": name}), "porosity")[0]
    assert per_cent == pytest.approx(100 * truth, abs=0.5)

    follow("guide/porosity", {"scan.tif": name}, shell=True)
    share = pd.read_csv(tmp_path / "porosity.csv")["share"][0]
    assert 100 * share == pytest.approx(per_cent, abs=0.051)


@pytest.mark.parametrize("steps", [[900], [900, 0, 400, 700]], ids=["grey", "colour"])
def test_maps(follow, tmp_path, steps):
    lakes = discs(7)
    bands = np.random.default_rng(0).normal(2e3 - np.multiply.outer(steps, lakes), 90)
    bands[:, -6:] = 0
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
    with rasterio.open(
        tmp_path / "lakes.tif",
        "w",
        "GTiff",
        *bands.shape[::-1],
        dtype="uint16",
        nodata=0,
        compress="lzw",
        **place,
    ) as file:
        file.write(bands.astype("uint16"))
    area = pytest.approx(100 * lakes.sum(), rel=0.01)

    printed = follow("guide/maps", {"map.tif": "lakes.tif"})
    assert (
        dict(zip(printed.split(), numbers(printed, "1 "), strict=False))["area_m2"]
        == area
    )
    with rasterio.open(tmp_path / "labels.nc") as file:
        assert file.transform.almost_equals(place["transform"])
        assert file.read().shape == (1, *lakes.shape) and file.read().max() == 8

    follow("guide/maps", {"map.tif": "lakes.tif"}, shell=True)
    assert pd.read_csv(tmp_path / "area.csv")["area_m2"][0] == area


@pytest.mark.parametrize("ending", [".tif", ".jpg"], ids=["grey", "colour"])
def test_experiment(follow, tmp_path, ending):
    counts, names = [10, 3, 0], {"wells/*.tif": f"plate/*{ending}"}
    (tmp_path / "plate").mkdir()
    for well, count in enumerate(counts):
        save_picture(tmp_path / "plate" / f"{well}{ending}", discs(count))
    printed = follow("guide/experiment", names)
    assert [int(line.split()[1]) for line in printed.splitlines()] == counts

    follow("guide/experiment", names, shell=True)
    assert pd.read_csv(tmp_path / "objects.csv")["file"].value_counts().tolist() == [
        10,
        3,
    ]


@TWO_PICTURES
def test_painting(follow, tmp_path, name):
    truth = pytest.approx(save_picture(tmp_path / name, discs(8)), abs=0.01)
    strokes = np.zeros(discs(0).shape, "uint8")
    strokes[34:37, 10:90], strokes[16:19, 12:23] = 1, 2
    Image.fromarray(strokes).save(tmp_path / "strokes.png")
    names = {"slide.png": name, "marks.tif": "strokes.png"}
    assert numbers(follow("guide/painting", names), "2 ")[0] == truth

    follow("guide/painting", names, shell=True)
    assert pd.read_csv(tmp_path / "shares.csv")["share"][1] == truth


@pytest.mark.parametrize(
    ("form", "metrics", "dialect"),
    [
        ("%Y-%m-%d", 1, {}),
        ("%m/%d/%Y", 2, {}),
        ("%d.%m.%Y", 2, {"sep": ";", "decimal": ","}),
        ("%d %b %Y", 1, {}),
    ],
)
def test_series(follow, tmp_path, form, metrics, dialect):
    days, rng = pd.date_range("2023-01-01", periods=200), np.random.default_rng(0)
    dates = ["2023-03-14", "2023-05-22"][:metrics]
    table = {"Day": days.strftime(form)} | {
        f"sales {k}": rng.normal(50 + 12 * (days >= date))
        for k, date in enumerate(dates)
    }
    pd.DataFrame(table).to_csv(tmp_path / "shop.csv", index=False, **dialect)
    count, _, *rows = follow("guide/series", {"metrics.csv": "shop.csv"}).splitlines()
    assert count == f"{metrics} changes" and [row.split()[1] for row in rows] == dates

    follow("guide/series", {"metrics.csv": "shop.csv"}, shell=True)
    assert pd.read_csv(tmp_path / "changes.csv")["time"].tolist() == dates


@TWO_PICTURES
def test_widgets(follow, tmp_path, name):
    save_picture(tmp_path / name, discs(5))
    assert follow("guide/widgets", {"picture.png": name}) == "6 regions\n"
    assert "6 regions" in follow("guide/widgets", {"picture.png": name}, shell=True)
    assert (tmp_path / "regions.pdf").stat().st_size
