"""What the table says of each change of a series, and that it keeps saying so."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from partrec import Partition, boundary_table, dcart, recover

T = np.arange(400)


def changes(y, **given):
    return pd.DataFrame(boundary_table(recover(y, **given), y))


def noisy(signal, seed=0):
    return np.random.default_rng(seed).normal(signal)


@pytest.mark.parametrize(
    ("y", "kind", "before", "after"),
    [
        (noisy(3 + 5.0 * (T >= 200)), "level", 3, 8),
        (noisy(0.1 * T - 8 * (T >= 200)), "level", 20, 12),
        (noisy(0.1 * np.minimum(T, 200)), "slope", 20, 20),
        (noisy(0.0 * T) * np.where(T < 200, 0.3, 2) - 7, "spread", -7, -7),
        (noisy(4 * np.sin(T / 3) - 6 * (T >= 200)), "level", 0, -6),
        (np.exp(noisy(T / 10 + 7 * (T >= 200)) / 10), "level", np.e**2, np.e**2.7),
    ],
)
def test_each_kind_of_change_has_its_levels(y, kind, before, after, tmp_path):
    (row,) = (table := changes(y)).itertuples()
    assert row.kind == kind and row.p_value < 1e-6
    assert np.allclose([row.before, row.after], [before, after], atol=0.5)
    assert row.step == row.after - row.before
    recover(y).save(tmp_path / "p.npz")
    again = boundary_table(Partition.load(tmp_path / "p.npz"), y)
    pd.testing.assert_frame_equal(pd.DataFrame(again), table)


def test_steps_follow_time_in_a_series_that_runs_backwards():
    y = pd.Series(noisy(0.1 * T - 8 * (T >= 200)), pd.date_range("2024", periods=400))
    assert np.allclose(changes(y[::-1])["step"], changes(y)["step"], atol=0.1)


@pytest.mark.parametrize("trend", [0, 0.03])
@pytest.mark.parametrize("shared", [0, 2])
def test_the_channels_that_moved_are_named(trend, shared):
    steps = np.outer(T >= 130, [0, 4, 0, 0]) + np.outer(T >= 270, [3, 0, 0, -5])
    y = (noisy(steps + trend * T[:, None]) + shared * noisy(0 * T, 1)[:, None]) * [
        1,
        100,
        0.01,
        1,
    ]
    table = changes(y, channel_axis=1)
    assert table["moved"].tolist() == ["1", "0 3"]
    assert abs(table["step_1"][0] - 400) < 200 and abs(table["step_3"][1] + 5) < 2


def test_any_estimator_and_classes_get_the_columns():
    y = noisy(5.0 * (T[:256] >= 128))
    for p in dcart(y), recover(y, classes=2), recover(y, sigma=1):
        table = boundary_table(p, y)
        assert np.allclose(table["step"], np.diff(p.means)) and table["p_value"] < 1e-9


def test_no_change_is_left_with_next_to_no_evidence():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        y = lfilter([1], [1, -0.5], rng.standard_t(3, 600)) + np.repeat(
            rng.normal(0, 4, 12), 50
        )
        assert changes(y)["evidence"].min() > 2


def test_sure_changes_stay_where_they_were_as_a_series_grows():
    stayed = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        levels = np.cumsum(rng.choice([-1, 1], 10) * rng.uniform(0.7, 4, 10))
        y = np.repeat(levels, rng.integers(60, 400, 10))
        y += rng.standard_t(4 if seed % 2 else 100, len(y))
        later, end = changes(y)["position"], len(y) // 2
        sure = changes(y[:end]).query(f"p_value < 0.001 and position <= {end - 100}")
        stayed += [later.between(row.low, row.high).any() for row in sure.itertuples()]
    assert len(stayed) > 25 and np.mean(stayed) >= 0.95


def test_delays_are_not_changes_but_a_new_route_is():
    rng = np.random.default_rng(0)
    wander = rng.normal(0, 0.004, 6000).cumsum()
    delays = rng.exponential(30, 6000) * (rng.random(6000) < 0.03)
    y = np.repeat([180, 184, 178], 2000) + wander + rng.normal(0, 0.1, 6000) + delays
    assert np.allclose(changes(y)["position"], [2000, 4000], atol=2)


def test_faint_steps_in_plain_noise_are_not_given_up_to_a_drift():
    for seed in range(5):
        p = recover(noisy(np.repeat(np.arange(8) % 2 * 0.6, 300), seed))
        assert p.n_regions >= 6 and not p.diagnostics["drifting"]


def test_named_channels_keep_their_names_and_levels_are_averages():
    y = pd.DataFrame({"load time": noisy(0 * T), "orders": noisy(4.0 * (T >= 200), 1)})
    table = changes(y, channel_axis=1)
    assert (
        table["moved"].tolist() == ["orders"] and abs(table["step_load_time"][0]) < 0.5
    )
    rates = np.where(T % 7 < 5, 400, 100) * np.where(T < 196, 1, 1.5)
    table = changes(np.random.default_rng(0).poisson(rates))
    assert np.allclose(table[["before", "after"]], [[2200 / 7, 3300 / 7]], 0.02)
