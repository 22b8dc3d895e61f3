"""Dates, groups and weights, from Python and from the command line."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from partrec import Partition, boundary_table, read, recover, region_table
from partrec.cli import main

DAYS = pd.date_range("2024-03-01", periods=60)
LABELS = np.repeat([1, 2], [25, 35])
NOISE = np.random.default_rng(0).normal(size=(12, 5))
# with no chance of a false step
Y = (10 * LABELS + (NOISE - NOISE.mean(1, keepdims=True)).ravel()).round(2)
SHEET = pd.DataFrame({"date": DAYS, "flow": Y})


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Save a table as `in.csv`, run `partrec recover` on it, and return all that was
    printed.
    """
    monkeypatch.chdir(tmp_path)

    def run(table, words="", status=0, **how):
        table.to_csv("in.csv", index=False, **how)
        code = main(
            f"recover in.csv --table t.csv --boundaries b.csv -o l.npy {words}".split()
        )
        said = "".join(capsys.readouterr())
        assert code == status, said
        return said

    return run


@pytest.mark.parametrize(
    "index",
    [DAYS, DAYS.tz_localize("Europe/Paris"), DAYS - DAYS[0], 1900 + np.arange(60)],
)
def test_times_come_back_as_they_went_in(index, tmp_path):
    y = pd.Series(Y, index)
    recover(y).save(tmp_path / "fit.npz")
    p = pickle.loads(pickle.dumps(Partition.load(tmp_path / "fit.npz"))).recut(3)
    changes, regions = (
        pd.DataFrame(boundary_table(p, y)),
        pd.DataFrame(region_table(p, y)),
    )
    assert changes.loc[0, ["time", "time_low", "time_high"]].tolist() == [index[25]] * 3
    assert regions.iloc[:, -2:].to_numpy(object).tolist() == [
        [index[0], index[24]],
        [index[25], index[59]],
    ]
    assert "start" in repr(p) and "<th>end</th>" in p._repr_html_()


def test_newest_first_gives_the_same_dates_across_a_gap():
    y = pd.Series(np.where(abs(np.arange(60) - 25) < 3, np.nan, Y), DAYS)
    for order in (y, y[::-1]):
        changes = pd.DataFrame(boundary_table(recover(order), order))
        assert changes[["time", "time_low", "time_high"]].iloc[0].tolist() == list(
            DAYS[[28, 23, 28]]
        )


def test_a_lazy_xarray_and_a_plain_array():
    y = xr.DataArray(Y, {"time": DAYS}).chunk(30)
    p = recover(y)
    assert (
        boundary_table(p, y)["time"] == DAYS[25]
        and "2024-03-26" in repr(p)
        and p.plot(y).axes
    )
    assert recover(Y).times is None and "time" not in boundary_table(recover(Y), Y)


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d %b %Y", "%Y%m%d"]
)
def test_dates_of_a_file_with_blank_first_values(run, form):
    said = run(SHEET.assign(flow=np.r_[np.nan, np.nan, Y[2:]]), date_format=form)
    assert "2024-03-26" in said and len(np.load("l.npy")) == 60
    assert pd.read_csv("b.csv")[["position", "time"]].values.tolist() == [
        [25, "2024-03-26"]
    ]


def test_read_keeps_blank_first_values(tmp_path):
    (tmp_path / "a.csv").write_text(
        "2023-12-31,\ndate,flow\n2024-01-01,\n2024-01-02,3\n2024-01-03,1\n"
    )
    np.testing.assert_equal(read(tmp_path / "a.csv"), [np.nan, 3, 1])


def test_shuffled_rows_are_sorted_and_written_back_in_place(run):
    order = np.random.default_rng(0).permutation(60)
    assert "Sorted the rows" in run(SHEET.iloc[order], "--save fit.npz --plot p.png")
    assert np.array_equal(np.load("l.npy"), LABELS[order])
    assert main("recut fit.npz --regions 2 -o again.npy --fitted f.npy".split()) == 0
    assert np.array_equal(np.load("again.npy"), LABELS[order])
    assert np.allclose(np.load("f.npy"), 10 * LABELS[order], atol=0.5)
    assert "Sorted" not in run(
        SHEET.iloc[order], "--no-time"
    ) and "time" not in pd.read_csv("b.csv")


def test_doubtful_and_spoilt_dates(run):
    yearly = SHEET.assign(date=[f"01/02/{year}" for year in range(1950, 2010)])
    assert "--date-order dmy or --date-order mdy" in run(
        yearly
    ) and "time" not in pd.read_csv("b.csv")
    assert "could be 1950-02-01 or 1950-01-02" in run(yearly, "--time date", status=1)
    assert "1975-01-02" in run(yearly, "--date-order mdy")
    assert "line 5 has no date" in run(
        SHEET.assign(date=DAYS.where(DAYS != DAYS[3])), "--time 1", status=1
    )
    assert "no single column 'when'" in run(SHEET, "--time when", status=1)


def test_years_are_sorted_but_months_come_round_again(run):
    assert "Sorted" in run(
        pd.DataFrame({"year": 1900 + np.arange(60), "flow": Y}).sample(
            frac=1, random_state=0
        )
    )
    assert pd.read_csv("b.csv").time.tolist() == [1925]
    assert "month is out of order" in run(
        pd.DataFrame({"month": 1 + np.arange(60) % 12, "flow": Y})
    )
    assert np.array_equal(np.load("l.npy"), LABELS)


def test_columns_beside_dates_are_channels(run):
    assert "flow, depth as channels" in run(
        SHEET.assign(depth=-Y[::-1] % 1), "--fitted f.npy"
    )
    assert np.load("f.npy").shape == (60, 2)


def test_groups(run):
    rows = [
        (name, 1000 * i + i * i, Y[i] * sign)
        for i in range(60)
        for name, sign in (("1", 1), ("X", -1))
    ]
    rows += [("empty", 5, np.nan), ("=1+1;é", 7, 3.0)]
    order = np.random.default_rng(0).permutation(len(rows))
    sheet = pd.DataFrame(rows, columns=["chr", "bp", "ratio"]).iloc[order]
    said = run(sheet, "--by chr --time bp --fitted f.npy --plot p.png")
    assert "5 regions in 3 groups" in said and "'empty' is left out" in said
    changes, regions, labels = (
        pd.read_csv("b.csv"),
        pd.read_csv("t.csv"),
        np.load("l.npy"),
    )
    assert (
        changes.columns[0] == "chr"
        and sorted(changes.chr) == ["1", "X"]
        and set(changes.time) == {25625}
    )
    assert regions.region.tolist() == [1, 2, 3, 4, 5] and "'=1+1;é" in set(regions.chr)
    assert np.array_equal(labels == 0, sheet.chr == "empty")
    assert np.allclose(sheet.ratio.groupby(labels).mean()[1:], regions["mean"])
    assert np.allclose(
        np.load("f.npy"), np.r_[np.nan, regions["mean"]][labels], equal_nan=True
    )
    run(sheet, "--by chr --time bp --table t.json --regions 2")
    assert "=1+1;é" in {row["chr"] for row in json.loads(Path("t.json").read_text())}
    assert "chr is empty" in run(sheet.assign(chr=""), "--by chr", status=1)
    assert "--save holds one fit" in run(sheet, "--by chr --save fit.npz", status=1)


def test_weights_from_a_column_or_a_file(run):
    weights = np.arange(60) % 3
    expected = boundary_table(recover(Y, weights=weights), Y, weights=weights)[
        "evidence"
    ]
    np.save("w.npy", weights[::-1])
    for table, source in ((SHEET.assign(n=weights), "n"), (SHEET[::-1], "w.npy")):
        run(table, f"--weights {source}")
        assert pd.read_csv("b.csv").evidence.max() == pytest.approx(
            expected.max(), rel=0.2
        )
        assert np.sum(np.load("l.npy") == 0) == 20
    assert "weight on line 2 is -1" in run(
        SHEET.assign(n=weights - 1), "--weights n", status=1
    )
    assert "that is the weights file" in run(
        SHEET, "--weights w.npy --fitted w.npy", status=1
    )
    assert "no such file" in run(SHEET, "--weights absent.npy", status=1)


def times_of(path, cells, **options):
    rows = "".join(f"{cell};{i % 7},5\n" for i, cell in enumerate(cells))
    (path / "a.csv").write_text("date;flow\n" + rows, encoding="utf-8")
    return read(path / "a.csv", coords=True, time="date", **options).time.to_index()


@pytest.mark.parametrize("form", ["%m/%d/%y", "%d.%m.%y %H:%M", "%d-%b-%y"])
@pytest.mark.parametrize(
    "span", [(1955, 1984), (1950, 1960), (1990, 2020), (1905, 2020)]
)
def test_years_of_two_figures_stay_together(form, span, tmp_path):
    days = pd.date_range(*map(str, span), freq="QE")
    orders = [days, days[::-1], days[np.random.default_rng(0).permutation(len(days))]]
    for order in orders[: 3 if span[1] - span[0] < 100 else 2]:
        found = times_of(
            tmp_path, order.strftime(form), date_order="mdy" if "/" in form else "dmy"
        )
        assert found.sort_values().tolist() == days.tolist()


@pytest.mark.parametrize(
    ("cell", "meaning"),
    [
        ("Sunday, March 31st, 2024", "2024-03-31"),
        ("Tues 17 Sept. 2024", "2024-09-17"),
        ("17 MAY 2024", "2024-05-17"),
        ("2024年3月4日", "2024-03-04"),
        ("2024. 3. 4.", "2024-03-04"),
        ("'2024-03-04", "2024-03-04"),
        ("2024M03", "2024-03-01"),
        ("Q3 2024", "2024-07-01"),
        # before pandas 3, times are in nanoseconds and begin in 1677
        ("1659-01-31",) * 2 if pd.__version__ >= "3" else ("1678-01-31",) * 2,
        ("3/31/2024 12:05 a.m.", "2024-03-31 00:05"),
        ("3/31/2024, 1:05:07PM", "2024-03-31 13:05:07"),
        ("31.03.2024 12:00:01,5", "2024-03-31 12:00:01.5"),
        ("2024-03-31 24:00", "2024-04-01"),
        ("2024-03-31_07:30", "2024-03-31 07:30"),
    ],
)
def test_spellings_of_a_date(cell, meaning, tmp_path):
    found = times_of(tmp_path, [cell, "2030-01-01", "2030-01-02 08:00"])
    assert found[0] == pd.Timestamp(meaning) and found[2].hour == 8


@pytest.mark.parametrize("cell", ["today", "NaT", "2024-02-30", "1.2.3", "2024"])
def test_what_is_no_date_is_named(cell, tmp_path):
    with pytest.raises(ValueError, match=f"line 4 holds '{cell}'"):
        times_of(tmp_path, ["2024-01-01", "2024-01-02", cell, "2024-03-04"])


def test_an_impossible_first_date_is_not_turned_round(tmp_path):
    with pytest.raises(ValueError, match="line 2 holds '2024-13-01'"):
        times_of(tmp_path, ["2024-13-01", "2024-14-01", "2024-15-01"])


def test_a_spreadsheet_s_count_of_days(tmp_path):
    with pytest.warns(UserWarning, match="45292 is 2024-01-01"):
        found = times_of(tmp_path, [45292, "45292,25", 45300])
    assert found[1] == pd.Timestamp("2024-01-01 06:00")
    # modified Julian dates would be decades ahead
    assert times_of(tmp_path, [60310, 60311, 60315]).tolist() == [60310, 60311, 60315]


@pytest.mark.parametrize("time", [{"date": DAYS}, {"t": np.arange(60) / 50}])
def test_x_y_and_z_through_time_are_channels(run, time):
    sensor = pd.DataFrame(time | {"x": Y, "y": -Y, "z": NOISE.ravel()})
    assert "x, y, z as channels" in run(sensor)
    sensor.assign(**dict.fromkeys(time, "2024-03-01")).to_csv("survey.csv", index=False)
    np.testing.assert_equal(read("survey.csv"), sensor[["x", "y", "z"]].to_numpy())
