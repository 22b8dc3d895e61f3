"""The command line, run as a user runs it."""

import json
import os
import subprocess
import sys

import nibabel
import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image

import partrec as library
from partrec import Partition, __version__, boundary_table, read, recover
from partrec.cli import main

SQUARE = np.zeros((32, 48), bool)
SQUARE[8:24, 16:32] = True


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test runs in a folder of its own, which holds a noisy square as `y.npy`."""
    monkeypatch.chdir(tmp_path)
    np.save("y.npy", noisy(SQUARE))
    return tmp_path


def noisy(signal):
    return (
        np.random.default_rng(0).normal(80 + 100 * signal, 5).round().astype(np.uint8)
    )


def partrec(words, *python_options):
    command = [sys.executable, *python_options, "-m", "partrec.cli", *words.split()]
    return subprocess.run(command, capture_output=True, text=True, timeout=900)


def succeed(words):
    done = partrec(words)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def contents(folder):
    return {
        path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()
    }


def test_version_loads_nothing_heavy():
    done = partrec("--version", "-X", "importtime")
    assert (done.returncode, done.stdout) == (0, f"partrec {__version__}\n")
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "partrec" in imported
    assert not imported & {"numba", "scipy", "matplotlib", "PIL"}


def test_array_to_labels_and_figure(folder):
    assert "2 regions on 32 x 48" in succeed(
        "recover y.npy -o labels.png --plot figure.pdf"
    )
    assert np.array_equal(Image.open("labels.png"), 1 + SQUARE)
    assert contents(folder).keys() == {"y.npy", "labels.png", "figure.pdf"}
    assert (folder / "figure.pdf").read_bytes().startswith(b"%PDF")


def test_colours_are_channels_and_transparent_pixels_are_missing():
    picture = noisy(SQUARE[..., None] * [0, 1, 0, 0])
    picture[-4:, :, 3] = 0
    Image.fromarray(picture).save("colour.png")
    succeed("recover colour.png -o labels.npy --plot figure.png")
    assert np.array_equal(np.load("labels.npy"), (1 + SQUARE) * (picture[..., 3] > 0))


def test_grey_saved_as_colour_counts_once():
    Image.fromarray(noisy(SQUARE)).convert("RGB").save("grey.png")
    assert succeed("recover grey.png") == succeed("recover y.npy")


def test_a_warning_is_one_line():
    np.save("y.npy", np.where(np.eye(32, 48), np.inf, noisy(SQUARE)))
    done = partrec("recover y.npy")
    assert done.returncode == 0
    assert done.stderr.startswith("partrec: warning:") and done.stderr.count("\n") == 1


def test_a_small_file_loads_only_what_it_needs():
    done = partrec(
        "recover y.npy -o labels.npy --table regions.csv", "-X", "importtime"
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "partrec._io.formats" in imported
    assert not imported & {
        "matplotlib",
        "PIL",
        "tifffile",
        "nibabel",
        "pandas",
        "psutil",
        "ipywidgets",
    }


def run(words):
    """Run a command that must succeed in this process, which is quicker."""
    assert main(words.split()) == 0


@pytest.mark.parametrize("ending", "npy tif csv tsv nii.gz".split())
def test_every_output(ending):
    run(f"recover y.npy -o l.{ending} --fitted f.{ending} --table t.json --save p.npz")
    y = np.load("y.npy")
    assert np.array_equal(read(f"l.{ending}"), 1 + SQUARE)
    assert np.allclose(
        read(f"f.{ending}"), np.where(SQUARE, y[SQUARE].mean(), y[~SQUARE].mean()), 1e-9
    )
    saved = Partition.load("p.npz")
    assert np.array_equal(saved.labels, 1 + SQUARE)
    with open("t.json") as file:
        square = json.load(file)[1]
    error = y[SQUARE].std(ddof=1) / 16 * saved.diagnostics.get("inflation", 1) ** 0.5
    box = dict(min_0=8, min_1=16, max_0=23, max_1=31, centroid_0=15.5, centroid_1=23.5)
    assert square.pop("on_border") is False and 58 < square.pop("perimeter") < 64
    box |= dict(equivalent_diameter=32 / np.pi**0.5, elongation=1)
    assert square == pytest.approx(
        dict(region=2, size=256, mean=y[SQUARE].mean(), standard_error=error, **box)
    )


@pytest.mark.parametrize(
    "words",
    ["y.npz --array b", "y.csv", "y.tif", "colour.tif", "c.npy --channel-axis 0"],
)
def test_every_input(words):
    y, colour = noisy(SQUARE), noisy(SQUARE[..., None] * [0, 1, 0])
    np.savez("y.npz", a=y.T, b=y)
    pd.DataFrame(y / 8).to_csv("y.csv", sep=";", decimal=",", encoding="utf-16")
    tifffile.imwrite("y.tif", y * np.uint16(257), compression="lzw")
    tifffile.imwrite("colour.tif", colour)
    np.save("c.npy", np.moveaxis(colour, -1, 0))
    run(f"recover {words} -o labels.npy --fitted fitted.tif --table regions.csv")
    assert np.array_equal(np.load("labels.npy"), 1 + SQUARE)
    assert pd.read_csv("regions.csv")["size"].tolist() == [1280, 256]


def test_a_photograph_is_labelled_as_it_is_shown():
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(noisy(SQUARE)).save("y.jpg", quality=100, exif=exif)
    run("recover y.jpg -o labels.npy")
    assert np.array_equal(np.load("labels.npy"), np.rot90(1 + SQUARE, -1))


def test_fitted_values_are_rounded_only_on_request():
    run("recover y.npy --fitted fitted.png --round")
    y = np.load("y.npy")
    assert np.array_equal(
        read("fitted.png"),
        np.where(SQUARE, y[SQUARE].mean(), y[~SQUARE].mean()).round(),
    )


def test_nifti_keeps_its_place_in_space(capsys):
    cube, affine = (
        np.dstack([SQUARE] * 6),
        np.diag([-2.0, 2, 3, 1]) + np.eye(4, k=3) * 40,
    )
    scan, inside = (
        nibabel.Nifti1Image(noisy(cube), affine),
        np.ones(cube.shape, np.uint8),
    )
    scan.header.set_slope_inter(0.5, -40)
    scan.to_filename("scan.nii.gz")
    inside[-3:] = 0
    nibabel.Nifti1Image(inside, affine).to_filename("mask.nii")
    run("recover scan.nii.gz --mask mask.nii -o labels.nii.gz --fitted fitted.nii")
    labels, fitted = nibabel.load("labels.nii.gz"), nibabel.load("fitted.nii")
    assert np.array_equal(labels.get_fdata(), (1 + cube) * inside)
    assert np.allclose(
        fitted.get_fdata(),
        np.where(inside, 50 * cube, np.nan),
        atol=0.3,
        equal_nan=True,
    )
    assert np.array_equal(labels.affine, affine) and np.array_equal(
        fitted.affine, affine
    )

    nibabel.Nifti1Image(inside, np.eye(4)).to_filename("mask.nii")
    nibabel.Nifti1Image(noisy(np.stack([cube, ~cube], -1)), affine).to_filename(
        "two.nii"
    )
    for words, reason in [
        ("scan.nii.gz --mask mask.nii", "affine"),
        ("two.nii", "--channel-axis 3"),
    ]:
        assert (
            main(["recover", *words.split()]) == 1 and reason in capsys.readouterr().err
        )
    run("recover two.nii --channel-axis 3 -o labels.nii")
    assert np.array_equal(read("labels.nii"), 1 + cube)


def test_points():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, (2000, 2))
    frame = pd.DataFrame(
        np.c_[x, noisy(x[:, 0] > 5)], columns=["=east", "north", "region"]
    )
    frame.iloc[7, 2] = np.nan
    frame.to_csv("points.csv", index=False)
    np.save("mask.npy", np.arange(2000) != 9)
    outputs = (
        "--point-labels each.csv --table regions.csv --plot figure.png -o labels.npy"
    )
    run(f"recover points.csv --layout points --shape 10 --mask mask.npy {outputs}")
    each, regions = pd.read_csv("each.csv"), pd.read_csv("regions.csv")
    assert list(each) == ["'=east", "north", "region", "region_", "fitted"]
    assert np.mean(each["region_"] == 1 + (x[:, 0] > 5)) > 0.99
    assert (
        each.index[each["region_"] == 0].tolist()
        == each.index[each["fitted"].isna()].tolist()
        == [7, 9]
    )
    assert regions["size"].sum() == 1998 and np.allclose(
        regions["centroid_=east"], [2.5, 7.5], atol=0.2
    )
    assert np.load("labels.npy").shape == (10, 10)


STAIRS = SQUARE + 0.3 * (np.arange(48) >= 40)


@pytest.mark.parametrize("cut", ["--min-contrast 60", "--regions 2"])
def test_a_cut_is_the_same_now_or_later(cut):
    np.save("y.npy", noisy(STAIRS))
    run("recover y.npy --save fit.npz")
    assert Partition.load("fit.npz").n_regions == 3
    run(f"recover y.npy {cut} -o now.npy --fitted now.tif")
    os.remove("y.npy")
    run(
        f"recut fit.npz {cut} -o then.npy --fitted then.tif --signal s.png --round "
        "--plot f.png --save c.npz"
    )
    assert np.array_equal(read("now.npy"), 1 + SQUARE) and np.array_equal(
        read("then.npy"), 1 + SQUARE
    )
    assert np.array_equal(read("now.tif").round(), read("then.tif"))
    assert np.array_equal(read("s.png"), Partition.load("c.npz").signal.round())
    run("recut c.npz --regions 3 -o back.npy")
    assert np.array_equal(read("back.npy"), Partition.load("fit.npz").labels)


def test_recut_says_what_it_cannot_do(capsys):
    run("recover y.npy --save fit.npz")
    Partition.from_labels([1, 2], [0, 1]).save("plain.npz")
    for words, status, reason in [
        ("fit.npz --regions 99", 1, "--regions is 99"),
        ("plain.npz --regions 1", 1, "make one with recover"),
        ("fit.npz --regions 1 -o labels.nii", 0, "no affine"),
    ]:
        assert (
            main(["recut", *words.split()]) == status
            and reason in capsys.readouterr().err
        )


def test_classes_signal_and_boundaries():
    y = noisy(SQUARE | (np.arange(48) >= 40))
    np.save("y.npy", y)
    run(
        "recover y.npy --classes 2 --spacing 2 3 --table t.csv --boundaries b.tsv "
        "--signal s.npy"
    )
    assert pd.read_csv("t.csv")["class"].tolist() == [1, 2, 2]
    p = recover(y, classes=2, spacing=[2, 3])
    assert np.array_equal(read("s.npy"), p.signal)
    written = pd.read_csv("b.tsv", sep="\t")
    assert written["size"].tolist() == [32 * 2, 32 * 2 + 32 * 3]
    assert np.allclose(written, pd.DataFrame(boundary_table(p, y)))


def test_the_changes_of_a_series():
    np.save("y.npy", np.repeat([0.0, np.nan, 3], [20, 2, 20]))
    run("recover y.npy --boundaries b.json")
    with open("b.json") as file:
        [row] = json.load(file)
    assert row == dict(
        region_a=1,
        region_b=2,
        size=1,
        contrast=3,
        evidence=None,
        position=22,
        low=20,
        high=22,
        before=0,
        after=3,
        step=3,
        kind="level",
        p_value=0,
    )


@pytest.mark.parametrize(
    ("flags", "call"),
    [
        ("two_step", library.two_step),
        ("two_step --lam 3 --lam2 2 --eta 4", lambda y: library.two_step(y, 3, 2, 4)),
        ("naive_two_step", lambda y: library.naive_two_step(y, rng=0)),
        ("dcart --lam 2", lambda y: library.dcart(y, 2)),
        ("constrained_dcart --eta 8", lambda y: library.constrained_dcart(y, None, 8)),
        ("tv_partition", library.tv_partition),
    ],
)
def test_the_papers_estimators(flags, call):
    y = library.simulate(library.scenario(1, 32), 0.4, rng=0)
    np.save("y.npy", y)
    np.save("z.npy", -y)
    np.save("film.npy", [y, y])
    expected = call(y).labels
    run(
        f"recover y.npy --method {flags} -o l.npy --spacing 2 --table t.json --plot p.png"
    )
    assert np.array_equal(np.load("l.npy"), expected)
    with open("t.json") as file:
        assert sum(row["area"] for row in json.load(file)) == 4 * y.size
    run(f"recover y.npy z.npy --method {flags} --output-dir out")
    assert np.array_equal(np.load("out/y-labels.npy"), expected)
    run(f"recover film.npy --each 0 --method {flags} -o l.npy")
    assert np.array_equal(np.load("l.npy")[0], expected)


@pytest.mark.parametrize(
    "flags", ["--eta 4", "--method dcart --lam2 1", "--method two_step --classes 2"]
)
def test_a_flag_that_the_method_would_ignore_is_refused(flags, capsys):
    np.save("y.npy", np.eye(8))
    assert main(f"recover y.npy {flags}".split()) == 1
    assert "does not apply to" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "spacing"),
    [
        ("scan.nii", [0.7, 0.7, 2]),
        ("scan.nii --spacing 1", [1, 1, 1]),
        ("two.nii --channel-axis 3", [0.7, 0.7, 2]),
        ("two.nii --no-channels", None),
        ("imagej.tif", [2, 0.25, 0.5]),
        ("stack.ome.tif", [2, 0.25, 0.5]),
        ("film.tif", None),
        ("print.tif", None),
    ],
)
def test_spacing_comes_from_the_file(words, spacing):
    cube, affine = noisy(np.stack([SQUARE] * 6)), np.diag([0.7, 0.7, 2, 1])
    nibabel.Nifti1Image(cube, affine).to_filename("scan.nii")
    nibabel.Nifti1Image(np.stack([cube, cube[::-1]], -1), affine).to_filename("two.nii")
    for name, axes in [("imagej.tif", "ZYX"), ("film.tif", "TYX")]:
        says = {"axes": axes, "spacing": 2, "unit": "um"}
        tifffile.imwrite(name, cube, imagej=True, resolution=(2, 4), metadata=says)
    says = {
        "axes": "CZYX",
        "PhysicalSizeX": 0.5,
        "PhysicalSizeY": 0.25,
        "PhysicalSizeZ": 2,
    }
    tifffile.imwrite("stack.ome.tif", np.stack([cube, cube[::-1]]), metadata=says)
    tifffile.imwrite("print.tif", cube[0], resolution=(300, 300))
    run(f"recover {words} --save p.npz")
    assert Partition.load("p.npz").params["spacing"] == spacing


@pytest.mark.filterwarnings("always")
@pytest.mark.parametrize(
    ("shape", "axis"), [((32, 48, 3), 2), ((3, 32, 48), 0), ((200, 5), 1)]
)
def test_a_short_axis_is_mentioned_once(shape, axis, capsys):
    np.save("y.npy", noisy(np.zeros(shape)))
    for flags, times in [("", 1), ("--no-channels", 0), (f"--channel-axis {axis}", 0)]:
        run(f"recover y.npy {flags}")
        said = "".join(capsys.readouterr())
        assert (
            said.count(f"--channel-axis {axis}") == times and "channel_axis" not in said
        )


def test_points_take_a_cut_and_classes():
    x = np.random.default_rng(0).uniform(0, 9, (3000, 2))
    np.savetxt("points.csv", np.c_[x, noisy(abs(x[:, 0] - 4.5) < 1.5)], delimiter=",")
    words = "recover points.csv --layout points --shape 9 --table t.csv"
    run(f"{words} --classes 2 --signal s.npy")
    assert pd.read_csv("t.csv")["class"].tolist() == [1, 2, 1] and read(
        "s.npy"
    ).shape == (9, 9)
    for cut, count in [("--regions 2", 2), ("--min-contrast 500", 1)]:
        run(f"{words} {cut} --point-labels each.csv")
        assert (
            len(pd.read_csv("t.csv"))
            == pd.read_csv("each.csv")["region"].max()
            == count
        )


def test_a_table_of_every_cell_keeps_its_grid():
    rows, columns = np.indices(SQUARE.shape).reshape(2, -1)
    pd.DataFrame({"x": rows / 10, "y": columns, "v": noisy(SQUARE).ravel()}).to_csv(
        "long.csv"
    )
    run("recover long.csv -o labels.npy")
    assert np.array_equal(np.load("labels.npy"), 1 + SQUARE)


@pytest.mark.parametrize(
    ("library", "words"), [("tifffile", "y.tif"), ("nibabel", "y.npy -o labels.nii")]
)
def test_a_missing_extra_gives_the_install_command(library, words, monkeypatch, capsys):
    tifffile.imwrite("y.tif", noisy(SQUARE))
    monkeypatch.setitem(sys.modules, library, None)
    assert main(["recover", *words.split()]) == 1
    assert capsys.readouterr().err.startswith(
        f"partrec: error: This file needs {library}: run pip install"
    )


def test_demo():
    assert " regions on 128 x 128" in succeed("demo")
    assert np.asarray(Image.open("partrec-demo.png").convert("L")).std() > 10


@pytest.mark.parametrize(
    ("words", "status", "reason"),
    [
        ("", 2, "required"),
        ("recover y.npy --sigma much", 2, "--sigma"),
        ("recover absent.npy", 1, "no such file"),
        ("recover damaged.png -o labels.npy", 1, "damaged"),
        ("recover missing.npy -o labels.npy", 1, "missing"),
        ("recover y.npy --sigma -1 -o labels.npy --plot figure.png", 1, "sigma"),
        ("recover colour.png --channel-axis 0", 1, "--channel-axis"),
        ("recover y.npy -o y.npy", 1, "the input file"),
        ("recover link.npy -o y.npy", 1, "the input file"),
        ("recover colour.png --plot colour.png", 1, "the input file"),
        ("recover y.npy -o both.png --plot sub.npy/../both.png", 1, "the labels file"),
        ("recover y.npy --fitted hard.npy", 1, "the input file"),
        ("recover y.npy --save link.npy", 1, "the input file"),
        ("recover y.npy --mask colour.png -o colour.png", 1, "the mask file"),
        ("recover y.npy --mask colour.png", 1, "has shape (4, 4)"),
        ("recover y.npy -o labels.npy --fitted fitted.png", 1, "--round"),
        ("recover y.npy --table table.xlsx", 1, ".json"),
        ("recover y.npy --point-labels each.csv", 1, "is a grid"),
        ("recover y.npy --channel-axis 2", 1, "--channel-axis"),
        ("recover two.npz", 1, "--array"),
        ("recover three.csv", 1, "--layout"),
        ("recover three.csv --layout points --shape 9999999", 1, "GB is available"),
        ("recover three.csv --layout points --spacing 2", 1, "--spacing is for grids"),
        (
            "recover three.csv --layout points --boundaries b.csv",
            1,
            "--boundaries is for grids",
        ),
        ("recover y.npy --regions 2 --min-contrast 1", 2, "not allowed with"),
        ("recover y.npy --spacing 1 2 3", 1, "3 values for 2 axes"),
        ("recover y.npy --classes 0", 1, "classes is 0"),
        ("recover y.npy --signal y.npy", 1, "the input file"),
        ("recover damaged.png --regions 0", 1, "--regions is 0"),
        ("recover damaged.png --min-contrast -1", 1, "--min-contrast is -1"),
        ("recover damaged.png --boundaries b.npy", 1, ".json"),
        ("recut two.npz", 2, "--min-contrast --regions"),
        ("recut two.npz --regions 2 -o labels.npy", 1, "partrec recover with --save"),
        ("recut two.npz --regions 2 --save two.npz", 1, "the input file"),
        ("recut absent.npz --regions 2", 1, "Cannot read absent.npz"),
        ("recover deep.npy", 1, "12 dimensions"),
        ("recover damaged.tif", 1, "damaged"),
        ("recover damaged.nii", 1, "damaged"),
        # These inputs are bad too, so the reason shows that the output was checked
        # first.
        ("recover damaged.png -o absent/labels.npy", 1, "does not exist"),
        ("recover damaged.png -o sub.npy", 1, "is a folder"),
        ("recover damaged.png -o labels.jpg", 1, "not supported"),
        ("recover damaged.png --plot figure.txt", 1, ".pdf"),
        ("recover missing.npy -o labels.png", 1, "not 3-D"),
        ("demo --plot absent/figure.png", 1, "does not exist"),
    ],
)
def test_an_error_is_one_line_and_changes_nothing(folder, words, status, reason):
    np.save("missing.npy", np.full((2, 2, 2), np.nan))
    Image.new("RGB", (4, 4), "red").save("colour.png")
    for ending in ("png", "tif", "nii"):
        (folder / f"damaged.{ending}").write_text("not a picture" * 50)
    np.savez("two.npz", a=[1], b=[2])
    np.save("deep.npy", np.zeros((2,) * 12))
    (folder / "three.csv").write_text("4,1,7\n\n2,9,3\n")
    os.link("y.npy", "hard.npy")
    (folder / "link.npy").symlink_to("y.npy")
    (folder / "sub.npy").mkdir()
    before = contents(folder)
    done = partrec(words)
    assert (done.returncode, done.stdout) == (status, "")
    [line] = done.stderr.splitlines()
    assert line.startswith("partrec: error: ") and reason in line
    assert contents(folder) == before
