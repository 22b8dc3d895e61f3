"""Simulated series with known changes: five standard signals, and families that are
random throughout.

Sizes are in units of the noise's standard deviation.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from departures import log_uniform
from numpy.random import Generator
from scipy.signal import lfilter

NONE = np.empty(0, int)


class Draw(NamedTuple):
    """A series, with any channels last, and the first cell of each of its regions but
    the first.
    """

    y: np.ndarray
    changes: np.ndarray = NONE
    times: np.ndarray | None = None

    @property
    def channel_axis(self) -> int | None:
        return -1 if self.y.ndim > 1 else None

    @property
    def labels(self) -> np.ndarray:
        return regions(len(self.y), self.changes) + 1


def regions(n: int, changes: np.ndarray) -> np.ndarray:
    """The region of each of `n` cells, from 0."""
    return np.searchsorted(changes, np.arange(n), side="right")


# P. Fryzlewicz (2014), "Wild binary segmentation for multiple change-point detection",
# The Annals of Statistics 42(6), 2243-2281. The paper counts cells from 1, and these
# count from 0.
STANDARD = {  # name: (length, σ, changes, levels)
    "blocks": (
        2048,
        10,
        [204, 266, 307, 471, 511, 819, 901, 1331, 1556, 1597, 1658],
        [0, 14.64, -3.66, 7.32, -7.32, 10.98, -4.39, 3.29, 19.03, 7.68, 15.37, 0],
    ),
    "fms": (
        497,
        0.3,
        [138, 225, 242, 299, 308, 332],
        [-0.18, 0.08, 1.07, -0.53, 0.16, -0.69, -0.16],
    ),
    "mix": (
        560,
        4,
        [10, 20, 40, 60, 90, 120, 160, 200, 250, 300, 360, 420, 490],
        [7, -7, 6, -6, 5, -5, 4, -4, 3, -3, 2, -2, 1, -1],
    ),
    "teeth10": (140, 0.4, range(10, 140, 10), [0, 1] * 7),
    "stairs10": (150, 0.3, range(10, 150, 10), range(1, 16)),
}


def standard(name: str, rng: Generator) -> Draw:
    n, sigma, changes, levels = STANDARD[name]
    return Draw(
        rng.normal(np.take(levels, regions(n, np.array(changes))), sigma),
        np.array(changes),
    )


def length(rng: Generator, low: int = 200, high: int = 1000) -> int:
    return round(log_uniform(rng, low, high))


def places(n: int, count: int, gap: int, rng: Generator) -> np.ndarray:
    """`count` places at random, at least `gap` cells from each other and from the ends."""
    return np.sort(rng.integers(0, n - (count + 1) * gap + 1, count)) + gap * np.arange(
        1, count + 1
    )


def either_way(
    low: float, high: float, rng: Generator, size: int | tuple[int, ...] = ()
) -> np.ndarray:
    return rng.choice([-1, 1], size) * rng.uniform(low, high, size)


def with_steps(
    base: Draw, low: float, high: float, rng: Generator, most: int = 4
) -> Draw:
    """`base` with 1 to `most` steps of `low` to `high`.

    No region has under a tenth of the cells.
    """
    n = len(base.y)
    changes = places(n, rng.integers(1, most + 1), n // 10, rng)
    levels = np.r_[0, either_way(low, high, rng, len(changes)).cumsum()]
    return base._replace(y=base.y + levels[regions(n, changes)], changes=changes)


def ramp(rng: Generator) -> Draw:
    n = length(rng, 100)
    return Draw(
        rng.normal(np.linspace(0, rng.choice([-1, 1]) * log_uniform(rng, 3, 50), n))
    )


def bend(rng: Generator) -> Draw:
    """Two lines that meet. Over the shorter one, they part by 8 to 30."""
    n = length(rng, 100)
    (at,) = changes = places(n, 1, n // 4, rng)
    x = (np.arange(n) - at + 1 / 2) / min(at, n - at)
    return Draw(
        rng.normal(rng.uniform(-10, 10) * x + either_way(8, 30, rng) * x.clip(0)),
        changes,
    )


def season(rng: Generator) -> Draw:
    """At least eight cycles of a wave and its second harmonic.

    Half of the periods are not whole.
    """
    n = length(rng)
    period = rng.choice([7, 12, 24]) if rng.random() < 1 / 2 else rng.uniform(5, n / 8)
    first, second = (
        2 * np.pi * (np.outer([1, 2], np.arange(n) / period) + rng.random((2, 1)))
    )
    return Draw(
        rng.normal(
            rng.uniform(1, 5) * (np.sin(first) + rng.uniform(0, 0.5) * np.sin(second))
        )
    )


def autoregressive(rng: Generator) -> Draw:
    """Stationary AR(1) noise of variance 1."""
    memory, fresh = rng.uniform(0.3, 0.85), rng.standard_normal(length(rng, 300))
    fresh[1:] *= np.sqrt(1 - memory**2)
    return Draw(lfilter([1], [1, -memory], fresh))


def outlier(rng: Generator) -> Draw:
    y = rng.standard_normal(length(rng, 100))
    y[rng.integers(len(y))] += rng.choice([-8, 8])
    return Draw(y)


def pulses(rng: Generator) -> Draw:
    n = length(rng, 1000, 4000)
    changes = np.add.outer(places(n, 40, 10, rng), [0, 2]).ravel()
    return Draw(rng.normal(rng.choice([-8, 8]) * (regions(n, changes) % 2)), changes)


def louder(low: float, high: float, rng: Generator) -> Draw:
    """Noise that is 2 to 4 times as loud on one side of a step of `low` to `high` times
    the louder σ.
    """
    n = length(rng)
    side = regions(n, changes := places(n, 1, n // 5, rng))
    sigmas = rng.permutation([1, 1 / rng.uniform(2, 4)])
    return Draw(rng.normal(either_way(low, high, rng) * side, sigmas[side]), changes)


def counts(rng: Generator) -> Draw:
    """Negative binomial counts, whose mean is by turns low and 2.5 to 4 times as high."""
    n, shape = length(rng), rng.uniform(3, 10)
    changes = places(n, rng.integers(1, 5), n // 10, rng)
    high = (np.arange(len(changes) + 1) + rng.integers(2)) % 2
    means = log_uniform(rng, 3, 50) * rng.uniform(2.5, 4, len(high)) ** high
    return Draw(
        rng.negative_binomial(shape, shape / (shape + means[regions(n, changes)])),
        changes,
    )


def rolling_mean(rng: Generator) -> Draw:
    """The centred mean of 3 to 15 cells, so that each change is in the middle of its
    rise.
    """
    reach = rng.integers(1, 8)
    y, changes, _ = with_steps(Draw(rng.standard_normal(length(rng, 400))), 2, 5, rng)
    return Draw(
        np.convolve(y, np.ones(2 * reach + 1) / (2 * reach + 1), "valid"),
        changes - reach,
    )


def channels(rng: Generator) -> Draw:
    """Channels in unlike units.

    Each change moves one of them, and each other with a chance of a half.
    """
    n, count, width = length(rng), rng.integers(1, 5), rng.integers(2, 7)
    changes, moved = places(n, count, n // 10, rng), rng.random((count, width)) < 1 / 2
    moved[np.arange(count), rng.integers(width, size=count)] = True
    levels = np.vstack(
        [np.zeros(width), moved * either_way(1.5, 3, rng, moved.shape)]
    ).cumsum(0)
    return Draw(
        rng.normal(levels[regions(n, changes)]) * 10 ** rng.uniform(-1, 1, width),
        changes,
    )


def irregular(rng: Generator) -> Draw:
    """Log-normal gaps between the times.

    Half of the draws have a ramp, which is straight in time.
    """
    times = rng.lognormal(0, rng.uniform(0.5, 1.5), length(rng)).cumsum()
    return Draw(
        rng.normal(rng.integers(2) * either_way(3, 20, rng) * times / times[-1]),
        times=times,
    )


def short(count: int, rng: Generator) -> Draw:
    n = rng.integers(20, 41)
    changes = places(n, count, 5, rng)
    return Draw(rng.normal(either_way(3, 6, rng) * regions(n, changes)), changes)


def heavy_tails(rng: Generator) -> Draw:
    freedom = rng.uniform(3, 5)
    return Draw(rng.standard_t(freedom, length(rng)) * np.sqrt(1 - 2 / freedom))


def wandering(rng: Generator) -> Draw:
    """White noise on a random walk, which strays by about 1 to 3 over the whole series."""
    n = length(rng)
    return Draw(rng.normal(rng.normal(0, rng.uniform(1, 3) / np.sqrt(n), n).cumsum()))


FAMILIES: dict[str, Callable[[Generator], Draw]] = {
    "ramp": ramp,
    "ramp with a step": lambda rng: with_steps(ramp(rng), 3, 6, rng, most=1),
    "change of slope": bend,
    "season with a step": lambda rng: with_steps(season(rng), 2, 5, rng, most=1),
    "AR(1) noise": autoregressive,
    "AR(1) noise with steps": lambda rng: with_steps(autoregressive(rng), 3, 6, rng),
    "one outlier": outlier,
    "forty pulses": pulses,
    "step in mean and variance": partial(louder, 1, 3),
    "change of variance": partial(louder, 0, 0),
    "overdispersed counts": counts,
    "rolling mean of steps": rolling_mean,
    "several channels": channels,
    "irregular times": lambda rng: with_steps(irregular(rng), 3, 6, rng),
    "short noise": partial(short, 0),
    "short with a step": partial(short, 1),
    "heavy tails with steps": lambda rng: with_steps(heavy_tails(rng), 2, 5, rng),
    "wandering with steps": lambda rng: with_steps(wandering(rng), 6, 12, rng),
}


def weekly_counts(rng: Generator) -> Draw:
    """Counts with quiet weekends, which rise by half."""
    n = length(rng, 150, 700)
    week = np.where(np.arange(n) % 7 < 5, 1, rng.uniform(0.2, 0.6))
    rise = 1.5 ** regions(n, changes := places(n, 1, n // 4, rng))
    return Draw(rng.poisson(log_uniform(rng, 8, 3000) * week * rise), changes)


def few_years(rng: Generator) -> Draw:
    period = rng.choice([52, 365])
    phases = np.arange(round(rng.uniform(2.6, 3.9) * period)) / period + rng.random()
    return Draw(rng.normal(rng.uniform(2, 8) * np.sin(2 * np.pi * phases)))


def two_modes(rng: Generator) -> Draw:
    slow = rng.random(length(rng, 100)) < rng.uniform(0.05, 0.5)
    return Draw(rng.normal(rng.uniform(4, 15) * slow))


def rare_events(rng: Generator) -> Draw:
    n = length(rng, 180, 400)
    rates = log_uniform(rng, 0.015, 0.06) * np.repeat([1, 15], n)
    return Draw(rng.poisson(rates), np.array([n]))


def running_total(rng: Generator) -> Draw:
    n = length(rng, 60, 600)
    if rng.random() < 1 / 2:
        return Draw(rng.poisson(log_uniform(rng, 0.3, 30), n).cumsum())
    return Draw(
        np.cumsum(rng.normal(1, 2, n) * (rng.random(n) < rng.uniform(0.3, 0.7)))
    )


def square_wave(rng: Generator) -> Draw:
    hold, count = rng.integers(4, 13), rng.integers(16, 60)
    levels = np.repeat(np.arange(count) % 2 * rng.uniform(15, 50), hold)
    return Draw(rng.normal(levels), hold * np.arange(1, count))


def louder_later(rng: Generator) -> Draw:
    """A pulse in white noise; then a high stretch of loud, correlated noise."""
    n, more = length(rng, 500, 2000), length(rng)
    changes = np.array([100, 100 + rng.integers(60, 120), n])
    quiet = rng.normal(2 * (regions(n, changes) == 1))
    loud = 50 + rng.uniform(2, 8) * lfilter([1], [1, -0.8], rng.normal(size=more))
    return Draw(np.r_[quiet, loud], changes)


# What people monitor. Some of these depend on where the data's zero lies.
MONITORED: dict[str, Callable[[Generator], Draw]] = {
    "weekly counts that rise": weekly_counts,
    "three cycles": few_years,
    "two modes": two_modes,
    "many sensors": lambda rng: Draw(
        rng.normal(size=(length(rng, 50, 200), length(rng, 20, 300)))
    ),
    "rare events": rare_events,
    "flicker": lambda rng: Draw(
        np.rint(rng.normal(20, rng.uniform(0.25, 0.5), length(rng, 8, 300)))
    ),
    "running total": running_total,
    "square wave": square_wave,
    "a louder stretch": louder_later,
}
CASES = {name: partial(standard, name) for name in STANDARD} | FAMILIES | MONITORED


class Recurring(NamedTuple):
    """A series that switches among a few levels, which are in rising order, and the
    index of each cell's.
    """

    y: np.ndarray
    levels: np.ndarray
    states: np.ndarray


def recurring(count: int, rng: Generator) -> Recurring:
    """A Markov chain on levels 1.5 to 4 apart, which stays for 5 to 50 cells on
    average.
    """
    n, levels = length(rng, 1000, 3000), rng.uniform(1.5, 4, count).cumsum()
    moves = (rng.random(n) < 1 / log_uniform(rng, 5, 50)) * rng.integers(1, count, n)
    states = (rng.integers(count) + moves.cumsum()) % count
    return Recurring(rng.normal(levels[states]), levels, states)
