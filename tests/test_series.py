"""`recover` counts and dates the changes of simulated series, and the benchmark
measures that rightly.
"""

import csv
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import partrec

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
import accuracy
import annotated
import series
import signals
from pictures import DataError

DRAWS = 11
# the accuracy page shows how often
MISCOUNTED = ("blocks", "mix", "wandering with steps")
STEP = np.repeat([0.0, 9.0], 30) + np.random.default_rng(0).normal(size=60)


@pytest.fixture(scope="module")
def scores():
    return {
        case: series.score_changes(case, "recover", DRAWS) for case in signals.CASES
    }


@pytest.mark.parametrize(
    "case", [case for case in signals.CASES if case not in MISCOUNTED]
)
def test_the_count_is_right_in_most_draws(scores, case):
    assert scores[case]["exact"] > 1 / 2


@pytest.mark.parametrize("case", MISCOUNTED)
def test_the_plainest_changes_are_found_even_where_the_count_is_often_wrong(case):
    for index in range(3):
        data = series.draw(case, index)
        found = series.recovered(data)["position"]
        assert all(abs(found - change).min() <= 10 for change in data.changes[:4])


def test_the_intervals_cover_and_are_narrow(scores):
    measured = [
        score
        for case, score in scores.items()
        if "coverage" in score and case != "forty pulses"
    ]
    weights = [score["intervals"] for score in measured]
    coverage, width = np.average(
        [[s["coverage"], s["width"]] for s in measured], 0, weights
    )
    assert sum(weights) > 300 and coverage >= 0.92 and width < 6


@pytest.mark.parametrize("case", series.STATES)
def test_states_are_right_more_often_than_by_a_threshold_that_knows_the_levels(case):
    ours, theirs = (
        series.score_states(case, m, 3)["right_state"] for m in ("recover", "threshold")
    )
    assert ours >= theirs > 0.7


@pytest.mark.parametrize("case", signals.FAMILIES)
def test_neither_units_nor_threads_change_the_answer(case):
    data = series.draw(case, 0)
    expected = series.recovered(data)
    others = [
        # counts are measured from 0
        series.recovered(
            data._replace(y=a * data.y + b * (case != "overdispersed counts"))
        )
        for a, b in [(1e-3, 7), (-250, 1e4)]
    ]
    for found in (*others, series.recovered(data, workers=2)):
        for column in ("position", "low", "high"):
            assert found[column].tolist() == expected[column].tolist()


def test_counts_and_intervals_are_scored_by_the_truth(monkeypatch):
    def score(answer):
        monkeypatch.setitem(
            series.DETECTORS, "oracle", lambda data: answer(data.changes)
        )
        return series.score_changes("fms", "oracle", 2)

    assert score(lambda c: {"position": c[1:]}) == {
        "exact": 0,
        "too_few": 1,
        "too_many": 0,
    }
    half = score(
        lambda c: {"position": c, "low": c + [0, 1] * 3, "high": c + [2, 3] * 3}
    )
    assert (half["exact"], half["intervals"], half["coverage"], half["width"]) == (
        1,
        12,
        0.5,
        3,
    )


@pytest.mark.parametrize("case", ["fms", "several channels"])
def test_the_quick_peers_agree_with_ruptures_own_l2_cost(case):
    ruptures = pytest.importorskip(
        "ruptures", reason="the peers are in the `bench` extra"
    )
    data = signals.Draw(series.draw(case, 0).y[:260])
    z = series.standardised(data.y)
    for method, plain in ("pelt", ruptures.Pelt), ("binseg", ruptures.Binseg):
        expected = plain("l2", jump=1).fit(z).predict(pen=series.bic(z))[:-1]
        assert (
            expected and series.DETECTORS[method](data)["position"].tolist() == expected
        )


def test_covering_and_f1_on_a_case_worked_by_hand():
    # the found regions are 0-42, 42-80 and 80-100
    marks, found = [[40], [20, 44]], [42, 80]
    first = 40 * 40 / 42 + 60 * 38 / 60
    second = 20 * 20 / 42 + 24 * 22 / 44 + 56 * 36 / 58
    assert annotated.covering(marks, found, 100) == pytest.approx(
        (first + second) / 200
    )
    # cell 0 counts, and 42 answers only one of 40 and 44
    precision, recall = 2 / 3, (2 / 2 + 2 / 3) / 2
    assert annotated.f1(marks, found) == pytest.approx(2 / (1 / precision + 1 / recall))
    assert (
        annotated.covering([[]], [], 9)
        == annotated.f1([[]], [])
        == annotated.f1([[10]], [15])
        == 1
    )
    assert annotated.f1([[10]], [16]) == 1 / 2


def write_dataset(folder, channels, marks):
    (home := folder / "datasets" / "step").mkdir(parents=True)
    (home / "step.json").write_text(
        json.dumps({"series": [{"raw": raw} for raw in channels]})
    )
    (folder / "annotations.json").write_text(
        json.dumps({"step": marks, "absent": {"1": [5]}})
    )


def test_an_annotated_folder_with_channels_and_gaps_is_scored(tmp_path, monkeypatch):
    write_dataset(
        tmp_path, [[None, *STEP[1:]], list(STEP[::-1])], {"1": [30], "2": [30]}
    )
    words = [
        "--jobs",
        "1",
        "--methods",
        "recover",
        "--folder",
        tmp_path,
        "--out",
        tmp_path / "mine.csv",
    ]
    monkeypatch.setattr("os.environ", dict(accuracy.os.environ))
    monkeypatch.setattr(sys, "argv", ["accuracy.py", *map(str, words)])
    accuracy.main()
    (row,) = csv.DictReader((tmp_path / "mine.csv").read_text().splitlines())
    assert (row["case"], float(row["covering"]), float(row["f1"])) == ("step", 1, 1)


@pytest.mark.parametrize(
    ("channels", "marks", "complaint"),
    [
        ([list(STEP), list(STEP[1:])], {"1": []}, "as many numbers"),
        ([[None] * 60], {"1": []}, "finite numbers"),
        ([list(STEP)], {}, "for each annotator"),
        ([list(STEP)], {"1": [60]}, "from 0 to 59"),
    ],
)
def test_a_bad_series_is_named_with_its_fault(tmp_path, channels, marks, complaint):
    write_dataset(tmp_path, channels, marks)
    with pytest.raises(DataError, match=f"step.json.*{complaint}"):
        annotated.read_folder(tmp_path)


@pytest.mark.parametrize("share", [0.1, 0.3, 0.6])
def test_sales_that_are_often_zero_are_noise_and_not_regions(share):
    def sales(seed, shares):
        rng = np.random.default_rng(seed)
        return partrec.recover((rng.random(400) < shares) * rng.lognormal(3, 0.6, 400))

    assert np.median([sales(seed, share).n_regions for seed in range(20, 27)]) == 1
    busier = [sales(seed, np.repeat([share / 3, 0.9], 200)) for seed in range(20, 27)]
    assert np.median([p.n_regions for p in busier]) == 2


def test_glitches_do_not_make_a_clean_series_noisy():
    y = np.repeat([0.0, 1, 3], 60)
    y[[10, 50, 90, 130, 170]] += 30
    assert partrec.recover(y).sizes.tolist() == [60, 60, 60]


def test_a_long_run_of_faint_steps_is_not_taken_for_slopes():
    rng, sloped = np.random.default_rng(5), 0
    for _ in range(8):
        levels = np.cumsum(rng.choice([-0.5, 0.5], 80))
        y = rng.normal(np.repeat(levels, rng.integers(60, 140, 80)))
        sloped += partrec.recover(y).diagnostics["slopes"]
    assert sloped <= 1


@pytest.mark.parametrize("seed", range(6))
def test_five_long_seasons_give_their_period_and_no_false_change(seed):
    rng, days = np.random.default_rng(seed), np.arange(5 * 365)
    season = 5 * np.sin(2 * np.pi * days / 365 + rng.uniform(0, 7))
    p = partrec.recover(rng.normal(season + 3 * (days > 1095)))
    assert p.n_regions == 2 and abs(p.diagnostics["season"] - 365) < 2


def test_lumps_within_the_regions_of_a_series_are_no_fit():
    rng = np.random.default_rng(0)
    lumps = gaussian_filter(rng.normal(size=2000), 10)
    found = partrec.recover(rng.normal(lumps / lumps.std() / 2)).diagnostics
    assert not found["fits"] and "terraces" in " ".join(found["notes"])


@pytest.mark.parametrize("step", [0, 8])
@pytest.mark.parametrize("width", [30, 120])
def test_terraces_on_a_smooth_drift_are_no_fit(width, step):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        drift = gaussian_filter(rng.normal(size=3000), width, mode="wrap")
        y = rng.normal(2 * drift / drift.std() + step * (np.arange(3000) > 1000))
        found = partrec.recover(y).diagnostics
        assert not found["fits"] and "fits poorly" in " ".join(found["notes"])


def test_a_true_staircase_is_a_fit():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        levels = np.cumsum(rng.choice([-1.5, 1.5], 30))
        assert partrec.recover(rng.normal(np.repeat(levels, 100))).diagnostics["fits"]
