"""One calibration for many pictures: in Python, in its file and on the command line."""

import json
import os
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter

from partrec import Calibration, Partition, calibrate, recover
from partrec.cli import main

COUNTS = [30, 12, 1, 0]


def frame(count, seed, kind="mottled"):
    rng, (a, b) = np.random.default_rng([count, seed]), np.indices((160, 192))
    chosen = np.isin(a // 32 * 6 + b // 32, rng.permutation(30)[:count])
    cells = 1.0 * chosen * (np.hypot(a % 32 - 16, b % 32 - 16) < 9)
    grain = gaussian_filter(rng.normal(size=a.shape), 2)
    grain, soft = grain / grain.std(), gaussian_filter(cells, 1.3)
    return {
        "sharp": lambda: rng.normal(3 * cells),
        "blurred": lambda: rng.normal(12 * soft),
        "shaded": lambda: rng.normal(6 * cells + rng.uniform(2, 6) * b / 192),
        "mottled": lambda: rng.poisson(20 + 80 * soft * (1 + 0.12 * grain)),
        "debris": lambda: rng.normal(60 * soft + 5 * np.exp(grain / 2), 2),
    }[kind]()


@pytest.mark.parametrize("kind", ["sharp", "blurred", "shaded", "mottled", "debris"])
@pytest.mark.parametrize("source", ["all", "the fullest"])
def test_full_and_empty_frames_get_their_counts(kind, source):
    frames = [frame(count, 0, kind) for count in COUNTS]
    c = calibrate(frames if source == "all" else frames[:1])
    results = [recover(frame(count, 1, kind), calibration=c) for count in COUNTS]
    assert [p.n_regions - 1 for p in results] == COUNTS
    assert not any(p.diagnostics["unsuited"] for p in results)


def test_the_order_of_the_pictures_does_not_matter():
    frames = [frame(count, 0) for count in COUNTS]
    cuts = [calibrate(x).to_dict()["texture"]["cut"] for x in (frames, frames[::-1])]
    assert cuts[0] == pytest.approx(cuts[1])


Y = frame(12, 0)
RNG = np.random.default_rng(0)
CALLS = {
    "texture": (Y, {}),
    "sharp": (frame(12, 0, "sharp"), {}),
    "blur": (frame(12, 0, "blurred"), {"spacing": (1, 1.5)}),
    "shading": (frame(12, 0, "shaded"), {}),
    "no noise": (np.pad(np.ones((9, 9)), 9), {}),
    "blank": (np.zeros((9, 9)), {}),
    "settings": (Y, {"min_contrast": 5, "min_size": 9, "strength": 2}),
    "classes": (Y, {"classes": 2}),
    "sigma": (frame(12, 0, "sharp"), {"sigma": 1.1}),
    "mask": (Y, {"mask": RNG.random(Y.shape) < 0.8}),
    "weights": (Y, {"weights": RNG.uniform(50, 90, Y.shape)}),
    "channels": (np.stack([Y, frame(12, 0, "debris")]), {"channel_axis": 0}),
    "shared noise": (
        3 * (Y > 60) + 3.5 * gaussian_filter(RNG.normal(size=Y.shape), 1),
        {},
    ),
    "enlarged": (np.kron(Y, np.ones((2, 2))), {}),
    "huge integers": (Y + 2**60, {}),
    "volume": (RNG.poisson(Y[:64, :64], (12, 64, 64)), {}),
    "four axes": (RNG.normal(np.pad(np.full((5,) * 4, 5), 3)), {}),
    "series": (RNG.normal(np.repeat([0, 4, 1], 50)), {}),
}


@pytest.mark.parametrize("case", CALLS)
def test_a_result_s_own_calibration_gives_its_labels(case, tmp_path):
    y, options = CALLS[case]
    p = recover(y, **options)
    p.calibration.save(tmp_path / "c.json")
    p.save(tmp_path / "p.npz")
    c = Calibration.load(tmp_path / "c.json")
    assert (
        c == Partition.load(tmp_path / "p.npz").calibration == calibrate(y, **options)
    )
    data = {k: options[k] for k in options.keys() & {"mask", "weights", "channel_axis"}}
    for given in y, da.from_array(y, 70):
        again = recover(given, calibration=c, **data)
        assert np.array_equal(np.asarray(again.labels), p.labels)
        assert again.calibration == c and not again.diagnostics["unsuited"]


def test_classes_keep_their_levels_in_a_frame_that_lacks_one():
    c = calibrate([frame(12, 0), frame(0, 0)], classes=2)
    assert recover(frame(0, 1), calibration=c).classes.tolist() == [1]


@pytest.mark.parametrize("kind", ["sharp", "mottled"])
@pytest.mark.parametrize("factor", [16, 1 / 255])
def test_other_units_are_flagged(kind, factor):
    y = frame(12, 0, kind)
    with pytest.warns(UserWarning, match="its noise is"):
        assert recover(factor * y, calibration=calibrate(y)).diagnostics["unsuited"]
    with pytest.warns(UserWarning, match=r"pictures\[1\] was left out"):
        assert calibrate([y, factor * y, y]) == calibrate([y, y])


def test_other_axes_or_channels_are_refused():
    c = calibrate(Y)
    with pytest.raises(ValueError, match="3 axes and 1 channel, but"):
        recover(np.stack([Y, Y]), calibration=c)
    with pytest.raises(ValueError, match="2 axes and 2 channels, but"):
        recover(np.stack([Y, Y]), calibration=c, channel_axis=0)


@pytest.fixture
def plate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, count in zip("abcd", COUNTS, strict=True):
        np.save(name, frame(count, 0, "debris"))


def counts(table):
    return (pd.read_csv(table).groupby("file").size() - 1).tolist()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:200], "not JSON"),
        (lambda text: "[]", "not a set of named entries"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "upgrade partrec"),
        (lambda text: text.replace('"cut"', '"Cut"'), "texture.cut is missing"),
        (lambda text: text.replace('"cut": ', '"cut": -'), "texture.cut must be"),
        (lambda text: json.dumps(json.loads(text) | {"blur": np.nan}), "blur must be"),
        (lambda text: text.replace('"channels": 1', '"channels": 3'), "3 numbers"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(plate, capsys, damage, cause):
    calibrate(Y).save("c.json")
    Path("c.json").write_text(damage(Path("c.json").read_text()))
    assert main("recover a.npy --calibration c.json -o out.npy".split()) == 1
    assert cause in capsys.readouterr().err and not os.path.exists("out.npy")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_is_the_same(tmp_path, encoding):
    (c := calibrate(Y)).save(path := tmp_path / "c.json")
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert Calibration.load(path) == c


def test_a_batch_shares_one_and_keeps_it(plate, capsys):
    assert main("recover *.npy --output-dir out --table t.csv".split()) == 0
    assert counts("t.csv") == COUNTS and "share one" in capsys.readouterr().out
    assert main("calibrate *.npy -o c.json".split()) == 0
    assert Calibration.load("out/calibration.json") == Calibration.load("c.json")
    assert main("recover d.npy c.npy --calibration c.json --table u.csv".split()) == 0
    assert counts("u.csv") == [1, 0] and not os.path.exists("u-calibration.json")


def test_each_file_may_have_its_own(plate):
    assert main("recover *.npy --output-dir out --calibrate-each".split()) == 0
    assert not os.path.exists("out/calibration.json")
    for name in "abcd":
        alone = recover(np.load(f"{name}.npy")).labels
        assert np.array_equal(np.load(f"out/{name}-labels.npy"), alone)


def test_files_that_do_not_suit_a_batch_are_fitted_alone_and_named(plate, capsys):
    np.save("e", 200 * frame(12, 1, "debris"))
    np.save("f", RNG.normal(np.pad(np.full((8, 8, 8), 5), 6)))
    np.save("g", CALLS["series"][0])
    assert main("recover *.npy --table t.csv".split()) == 0
    assert counts("t.csv") == [*COUNTS, 12, 1, 2]
    said = capsys.readouterr().err
    assert [name for name in "abcdefg" if f"{name}.npy was fitted alone" in said] == [
        "e",
        "f",
    ]
    assert os.path.exists("t-calibration.json")


def test_a_named_calibration_is_applied_or_refused(plate, capsys):
    np.save("e", 200 * frame(12, 1, "debris"))
    np.save("f", CALLS["series"][0])
    assert main("calibrate a.npy -o c.json".split()) == 0
    assert main("recover e.npy --calibration c.json --save e.npz".split()) == 0
    assert "e.npy does not suit" in capsys.readouterr().err
    assert Partition.load("e.npz").calibration == Calibration.load("c.json")
    assert main("recover f.npy --calibration c.json".split()) == 1
    assert "f.npy has 1 axis" in capsys.readouterr().err


@pytest.mark.parametrize(
    "words",
    [
        "calibrate a.npy b.npy -o b.npy",
        "recover a.npy --calibration c.json --save c.json",
    ],
)
def test_no_input_is_written_over(plate, words):
    calibrate(Y).save("c.json")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(words.split()) == 1
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
