"""Dated tables of many metrics: as channels, a column at a time, and through `read`."""

import json
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from partrec import Partition, boundary_table, read, recover, region_table
from partrec.cli import main

DAYS = pd.date_range("2024-03-01", periods=80, name="date")
SHUFFLED = np.random.default_rng(1).permutation(80)


def metrics(count=6):
    "A table in which only m1 changes, at row 50."
    noise = np.random.default_rng(0).normal(size=(16, 5, count))
    y = (noise - noise.mean(1, keepdims=True)).reshape(80, count) + 100
    y[50:, 1] += 12
    return pd.DataFrame(y.round(2), DAYS, [f"m{j}" for j in range(count)]).reset_index()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    "Save a table and fit it. Return the changes, or the error if one is expected."
    monkeypatch.chdir(tmp_path)

    def run(table, words="", name="in.csv", fails=False, **how):
        save = table.to_excel if name.endswith("xlsx") else table.to_csv
        save(name, index=False, **how)
        code = main(f"recover {name} {words} --boundaries b.csv -o l.npy".split())
        said = "".join(capsys.readouterr())
        assert code == fails, said
        return said if fails else pd.read_csv("b.csv")

    return run


@pytest.mark.parametrize("name", ["in.csv", "in.xlsx"])
@pytest.mark.parametrize("count, at", [(2, 0), (5, 3), (12, 12), (100, 0)])
def test_a_dated_table_is_a_series(run, name, count, at):
    table = metrics(count)
    table.insert(at, "date", table.pop("date"))
    assert "2024-04-20" in run(table, name=name).time.tolist()
    assert np.load("l.npy").shape == (80,)
    assert np.array_equal(read(name), table.drop(columns="date"))


def test_other_spellings_of_a_dated_table(run):
    table = metrics()
    numbered = table.set_axis(["day", 17, 4, 230, 9, 51, 8], axis=1)
    last = table[[*table.columns[1:], "date"]]
    for changes in (
        run(table, header=False),
        run(numbered),
        run(last, date_format="%Y%m%d"),
    ):
        assert changes[["position", "time"]].values.tolist() == [[50, "2024-04-20"]]
    assert run(table, "--no-time").position.tolist() == [50]
    assert "position" not in run(table, "--layout grid")
    assert "along the top" in run(table.set_index("date").T.reset_index(), fails=True)
    frame = table.set_index("date")
    assert boundary_table(recover(frame), frame)["time"] == DAYS[50]


def test_channels_take_the_names_of_the_sheet(run):
    table = metrics(3).set_axis(["date", "=a", "b 2", "0"], axis=1)
    made = {"step_0": [0.0], "step_1": [1.0], "step_2": [2.0], "moved": ["0 1"]}
    made = {key: np.array(column) for key, column in made.items()}
    with patch("partrec.boundaries.boundary_table", return_value=made):
        assert run(table).iloc[0].to_dict() == {
            "step_=a": 0,
            "step_b_2": 1,
            "step_0": 2,
            "moved": "'=a b_2",
        }
        assert list(run(table, header=False)) == list(made)


def test_each_column(run):
    table = metrics(3).assign(flat=7, empty=np.nan)
    table["=1+1"] = np.where(np.arange(80) % 7, 20.0 * (np.arange(80) >= 30), np.nan)
    table["=1+1"] += table.m0
    words = "--each-column --table t.json --fitted f.csv --plot p.png"
    changes = run(table.iloc[SHUFFLED], words)
    assert changes[["metric", "time"]].values.tolist() == [
        ["m1", "2024-04-20"],
        ["'=1+1", "2024-03-31"],
    ]
    ranks = changes.p_value.rank()
    assert np.allclose(changes.q_value, changes.p_value * 5 / ranks, atol=0)
    regions = pd.DataFrame(json.loads(Path("t.json").read_text()))
    assert regions.metric.tolist() == ["m0", "m1", "m1", "m2", "flat", "=1+1", "=1+1"]
    labels, means = np.load("l.npy"), np.r_[np.nan, regions["mean"]]
    assert np.array_equal(labels[:, 1], 2 + (SHUFFLED >= 50))
    assert np.array_equal(labels[:, 4] == 0, SHUFFLED % 7 == 0)
    assert np.allclose(pd.read_csv("f.csv", header=None), means[labels], equal_nan=True)


def test_each_column_of_one_column_or_of_an_array(run):
    assert run(metrics()[["date", "m1"]], "--each-column").metric.tolist() == ["m1"]
    assert run(metrics()[["date", "m0"]], "--each-column --fdr 0.1").empty
    np.save("a.npy", metrics().iloc[:, 1:])
    assert main("recover a.npy --each-column --boundaries b.csv".split()) == 0
    assert pd.read_csv("b.csv").metric.tolist() == ["column 2"]


def test_every_series_is_a_test_in_groups_and_batches(run):
    table = metrics(3)
    (p,) = run(table, "--columns m1 --fdr 0.05").q_value
    hosts = pd.concat([table.assign(host="a"), table.assign(host="b", m1=table.m0)])
    changes = run(hosts, "--by host --each-column")
    assert changes.iloc[:, :2].values.tolist() == [["a", "m1"]]
    assert np.load("l.npy")[[0, 79, 80]].tolist() == [[1, 2, 4], [1, 3, 4], [5, 6, 7]]
    assert 0 < p and np.allclose(changes.q_value, 6 * p, atol=0)
    assert np.allclose(run(hosts, "--by host --columns m1").q_value, 2 * p, atol=0)
    table.assign(m1=table.m0).to_csv("steady.csv", index=False)
    for words, tests in ("--columns m1", 2), ("--each-column", 6):
        for fdr, rows in (1.1 * tests * p, 1), (0.9 * tests * p, 0):
            table.to_csv("in.csv", index=False)
            command = (
                f"recover in.csv steady.csv {words} --boundaries b.csv --fdr {fdr}"
            )
            assert main(command.split()) == 0
            assert len(pd.read_csv("b.csv").q_value) == rows


def test_false_discoveries_are_few_among_hundreds_of_metrics(run):
    y = np.random.default_rng(2).normal(size=(80, 200))
    y[40:, :20] += 2.5
    table = pd.DataFrame(y, DAYS).add_prefix("m").reset_index()
    kept = run(table, "--each-column --fdr 0.05 --strength 0.5")
    moved = kept.metric.str[1:].astype(int) < 20
    true = moved & (abs(kept.position - 40) <= 5)
    assert true.sum() >= 18 and (~true).sum() <= 2


@pytest.mark.parametrize(
    "words, cause",
    [
        ("--each-column --save f.npz", "leave out --save"),
        ("--each-column --channel-axis 0", "leave out --channel-axis"),
        ("--fdr 5", "such as 0.05"),
        ("--fdr nan", "such as 0.05"),
        ("--fdr 0.1 --layout grid", "--fdr is for series"),
    ],
)
def test_refusals(run, words, cause):
    assert cause in run(metrics(), words, fails=True)


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1), SHUFFLED])
@pytest.mark.parametrize("zone, count", [(None, 1), ("+02:00", 1), ("-05:00", 6)])
def test_read_dates_changes_as_the_command_does(run, order, zone, count):
    table = metrics().assign(date=DAYS.tz_localize(zone))
    table = table[["date", "m1"]] if count == 1 else table
    expected = run(table.iloc[order])
    y = read("in.csv", coords=True)
    assert y.name == "m1" if count == 1 else list(y.channel) == list(table)[1:]
    recover(y).save("fit.npz")
    p = Partition.load("fit.npz")
    changes = pd.DataFrame(boundary_table(p, y))
    assert changes.position.tolist() == expected.position.tolist()
    assert str(changes.time[0]) == str(table.date[50])
    assert changes.time[0] == pd.Timestamp(expected.time[0])
    assert len(region_table(p, y)["start"]) == 2 and p.to_xarray().dims == ("time",)


def test_read_settles_doubts(run):
    years = [f"01/02/{year}" for year in range(1930, 2010)]
    run(metrics().assign(date=years, km=np.arange(80) ** 2))
    with pytest.raises(ValueError, match="date_order="):
        read("in.csv", coords=True, time="date")
    y = read("in.csv", coords=True, date_order="mdy")
    assert y.time[0] == np.datetime64("1930-01-02")
    y = read("in.csv", coords=True, time=8)
    assert boundary_table(recover(y), y)["time"] == 2500
    with pytest.raises(ValueError, match="'dmy' or 'mdy' or 'ymd'"):
        read("in.csv", date_order="day")
