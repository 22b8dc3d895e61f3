"Seasons against steps, and the noise that is measured in coarse or wide series."

import tracemalloc

import numpy as np
import pytest
from scipy.signal import lfilter

import partrec
from partrec._calibrate.noise import measure_noise
from partrec._core.lattice import as_lattice
from partrec._series.changes import Series
from partrec._series.seasons import find_season

DRAWS = 20


def share(is_right):
    return np.mean([is_right(np.random.default_rng(seed)) for seed in range(DRAWS)])


def as_series(y):
    return Series(y[None], np.ones(len(y)), np.arange(len(y), dtype=float))


@pytest.mark.parametrize("step", [0, 5])
@pytest.mark.parametrize("memory", [0, 0.7])
@pytest.mark.parametrize("cycles", [2.5, 3, 3.6])
def test_a_few_cycles_are_a_season(cycles, memory, step):
    def is_right(rng):
        period = rng.choice([52, 144, 365.25])
        t = np.arange(int(cycles * period))
        angles, phases = 2 * np.pi * t / period, rng.uniform(0, 7, 2)
        y = np.sin(angles + phases[0]) + rng.uniform(0, 0.3) * np.sin(
            2 * angles + phases[1]
        )
        weather = lfilter(
            [np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=len(t))
        )
        y = (
            rng.uniform(3, 8) * y
            + weather
            + step * (t > rng.uniform(0.2, 0.8) * len(t))
        )
        return partrec.recover(y).n_regions == 1 + (step > 0)

    assert share(is_right) >= 0.85


@pytest.mark.parametrize(
    "levels", [(0, 1, 0), (0, 1, 0, 1, 0), (0, 1, 0, 1, 0, 1), (0, 2, 1, 3)]
)
def test_a_few_steps_are_no_season(levels):
    def is_right(rng):
        y = np.repeat(levels, rng.integers(50, 70, len(levels))) * rng.uniform(2, 8)
        p = partrec.recover(rng.normal(y))
        return p.n_regions == len(levels) and not p.diagnostics["season"]

    assert share(is_right) >= 0.85


@pytest.mark.parametrize("classes", [None, 2])
@pytest.mark.parametrize("on, off", [(6, 6), (3, 3), (4, 7), (6.25, 6.25), (20, 10)])
def test_a_square_wave_is_regions(on, off, classes):
    def is_right(rng):
        t = np.arange(round(rng.integers(8, 30) * (on + off)))
        y = 1.0 * ((t + rng.choice([0, on])) % (on + off) < on)
        p = partrec.recover(rng.normal(y, rng.uniform(0.01, 0.1)), classes=classes)
        return p.n_regions == 1 + np.count_nonzero(np.diff(y))

    assert share(is_right) >= 0.85


PATTERNS = {
    "week": lambda rng: np.repeat([1.0, 0], [5, 2]),
    "months": lambda rng: rng.normal(size=12),
    "December": lambda rng: np.repeat([0, 2.0], [11, 1]),
    "quarters": lambda rng: rng.normal(size=4),
    "sine": lambda rng: np.sin(
        np.linspace(0, 2 * np.pi, rng.integers(5, 30), False) + rng.normal()
    ),
    "faint steps": lambda rng: np.repeat([0, 0.15], 6),
}


@pytest.mark.parametrize("name", PATTERNS)
def test_a_pattern_is_a_season(name):
    def is_right(rng):
        y = np.tile(PATTERNS[name](rng), rng.integers(15, 40))
        noise = 0.15 if name == "faint steps" else rng.uniform(0.02, 0.25)
        p = partrec.recover(rng.normal(y, noise))
        return p.n_regions == 1 and p.diagnostics["season"] > 0

    assert share(is_right) >= 0.85


@pytest.mark.parametrize("period", [np.inf, 24.3, 300_000])
def test_a_long_series_is_searched_in_little_memory(period):
    y = np.random.default_rng(0).normal(np.sin(2 * np.pi * np.arange(10**6) / period))
    series = as_series(y)
    find_season(series.at(slice(1000)))
    tracemalloc.start()
    season = find_season(series)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * y.nbytes
    assert season.period == pytest.approx(period if period < np.inf else 0, 0.01)


COARSE = {
    "flicker": lambda rng: 20 + rng.permutation([1, -1] + [0] * rng.integers(12, 60)),
    "rare events": lambda rng: rng.poisson(rng.uniform(0.01, 0.3), 400),
    "rarest events": lambda rng: rng.poisson(0.01, 300),
    "total": lambda rng: rng.poisson(rng.uniform(0.05, 1), 300).cumsum(),
    "total of bursts": lambda rng: (
        rng.poisson(9, 300) * (rng.random(300) < 0.4)
    ).cumsum(),
}


@pytest.mark.parametrize("name", COARSE)
def test_coarse_series_have_noise(name):
    def is_right(rng):
        noise = measure_noise(as_lattice(COARSE[name](rng))).noise
        return noise.sigma[0] > 0 and noise.rounding > 0

    assert share(is_right) >= 0.85


@pytest.mark.parametrize(
    "y",
    [
        np.repeat([0, 1, 5], 10),
        [0, 0, 5, 5],
        np.tile(np.repeat([0, 1], 6), 20),
        np.repeat(np.arange(20), 7),
        np.repeat([0, 7, 0], [9, 1, 9]),
    ],
)
def test_clean_steps_have_no_noise(y):
    assert not measure_noise(as_lattice(np.array(y))).noise.sigma.any()


@pytest.mark.parametrize("factors", [0, 1, 4])
@pytest.mark.parametrize(
    "rows, sensors", [(50, 20), (50, 500), (100, 200), (500, 20), (500, 200)]
)
def test_many_sensors_come_out_white(rows, sensors, factors):
    rng = np.random.default_rng(0)
    shared = rng.normal(size=(rows, factors)) @ rng.normal(0, 2, (factors, sensors))
    y = rng.normal(shared) * rng.uniform(1, 10, sensors)
    noise = measure_noise(as_lattice(y, channel_axis=1)).noise
    white = noise.mixing @ ((y - y.mean(0)) / noise.unit).T
    assert white.var(1).mean() == pytest.approx(1, abs=0.15)
    edge = (1 + np.sqrt(sensors / rows)) ** 2
    assert np.linalg.norm(white, 2) ** 2 / rows < 2 * edge  # loadings have errors
