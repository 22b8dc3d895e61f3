"""The examples on which `recover`'s constants are fitted, and the loss on each, from 0
to 1.

No seed here is one that the accuracy benchmark draws.
"""

import math
import zlib
from collections.abc import Callable
from typing import NamedTuple

import departures
import numpy as np
import signals
from cases import FAMILIES, steps
from departures import log_uniform
from numpy.random import Generator
from pictures import Picture, packaged
from real import object_f1, rand_index
from scipy.ndimage import gaussian_filter
from skimage.measure import label

import partrec
from partrec.metrics import count_error, misassigned
from partrec.model import induced_partition
from partrec.shapes import random_blobs, random_mosaic

Pair = tuple[np.ndarray, np.ndarray]  # data, with any channels last, and its labels


class Example(NamedTuple):
    """A picture, in a group whose losses are averaged."""

    group: str
    picture: Picture

    def loss(self) -> float:
        """How badly `recover` does, with its constants as they now stand."""
        _, y, truth = self.picture
        labels = partrec.recover(
            y, channel_axis=self.picture.channel_axis, workers=1
        ).labels
        if self.group not in SIMULATED or self.group in ("textured", "lit", "lopsided"):
            return (
                1 - (max(rand_index(truth, labels), 0) + object_f1(truth, labels)) / 2
            )
        miscounted = float(count_error(truth, labels) != 0)
        faces = sum(
            np.count_nonzero(np.diff(truth, axis=axis)) for axis in range(truth.ndim)
        )
        wrong = misassigned(truth, labels)
        return (miscounted + wrong / (wrong + faces)) / 2 if faces else miscounted


def in_noise(theta: np.ndarray, sigma: float, rng: Generator) -> Pair:
    return theta + sigma * rng.standard_normal(theta.shape), induced_partition(
        theta
    ).labels


def field(shape: tuple[int, ...], width: float, rng: Generator) -> np.ndarray:
    """Gaussian noise of variance 1, correlated over `width` cells."""
    smooth = gaussian_filter(rng.standard_normal(shape), width, mode="wrap")
    return (smooth - smooth.mean()) / smooth.std()


def clean_shapes(index: int, rng: Generator) -> Pair:
    """Each family of shapes in turn, and then a volume."""
    families = list(FAMILIES.values())
    if (turn := index % (len(families) + 1)) == len(families):
        return in_noise(random_blobs((36, 40, 44), 2, rng=rng), 1, rng)
    return in_noise(
        families[turn](rng.integers(100, 160, 2), rng=rng),
        log_uniform(rng, 0.4, 1.5),
        rng,
    )


def faint_discs(rng: Generator) -> Pair:
    """Four discs, along whose edges a rectangle may lie half in and half out."""
    a, b = np.indices((128, 128)) % 64 - rng.uniform(30, 34, (2, 1, 1))
    return in_noise(1.0 * (np.hypot(a, b) < 20), 1.4, rng)


def wedges(rng: Generator) -> Pair:
    """Four crossings, at each of which two wedges of one level are about a cell apart."""
    a, b = abs(np.indices((96, 96)) - 47.5) - rng.uniform(22, 26, (2, 1, 1))
    z = (a + 1j * b) * np.exp(1j * rng.uniform(0.2, 0.5))
    return in_noise(
        np.where(z.real * z.imag > 0.3, 0.0, np.sign(z.real - z.imag)), 0.5, rng
    )


SLIPS = [
    (faint_discs, 219),
    (faint_discs, 509),
    (wedges, 18),
    (wedges, 68),
]


def delicate(index: int, rng: Generator) -> Pair:
    """Shapes on which one slip costs a region.

    Slips are rare, so the first draws are chosen to have one.
    """
    if index < len(SLIPS):
        make, seed = SLIPS[index]
        return make(np.random.default_rng(seed))
    return (faint_discs, wedges)[index % 2](rng)


def series(index: int, rng: Generator) -> Pair:
    if index % 5 == 4:  # many short teeth, each barely worth a change
        teeth = np.repeat(np.arange(rng.integers(10, 20)) % 2, rng.integers(8, 13))
        return in_noise(2.5 * teeth, 1, rng)
    n, changes = [(200, 2), (1000, 4), (1000, 19), (5000, 30)][index % 5]
    return in_noise(steps(n, changes, log_uniform(rng, 0.4, 3), rng), 1, rng)


def awkward_series(index: int, rng: Generator) -> Pair:
    """Each family of series in turn, but for the one that needs its times."""
    families = [
        make for name, make in signals.FAMILIES.items() if name != "irregular times"
    ]
    data = families[index % len(families)](rng)
    return data.y, data.labels


def pure_noise(index: int, rng: Generator) -> Pair:
    if index % 8 == 7:  # shared by neighbours
        return field((96, 96), rng.uniform(0.7, 2), rng), np.ones((96, 96), int)
    return in_noise(
        np.zeros([(100,), (2000,), (16, 16), (64, 64), (16, 16, 16)][index % 5]), 1, rng
    )


def awkward_noise(index: int, rng: Generator) -> Pair:
    """Shapes in noise that is uneven, spiky, heavy-tailed, correlated, rounded, or
    shared by channels.
    """
    theta = random_blobs(rng.integers(90, 130, 2), 3, kind="ellipsoid", rng=rng)
    noise = 0.4 * rng.standard_normal(shape := theta.shape)
    match index % 6:
        case 0:
            y = theta + noise * 5 ** departures.shading(shape, rng)
        case 1:
            y = theta + noise + (rng.random(shape) < 0.01) * rng.normal(0, 10, shape)
        case 2:
            y = theta + 0.3 * rng.standard_t(3, shape)
        case 3:
            y = theta + 0.25 * field(shape, rng.uniform(0.6, 1.5), rng)
        case 4:
            y = np.rint(theta + noise + rng.random())
        case _:
            y = (
                theta[..., None] * [1, 0, -0.5]
                + 3 * noise[..., None]
                + rng.normal(0, 0.4, (*shape, 3))
            )
    return y, induced_partition(theta).labels


def departure(index: int, rng: Generator) -> Pair:
    y, theta, _ = departures.draw(
        list(departures.CASES)[index % len(departures.CASES)], index, rng
    )
    return y, induced_partition(theta).labels


def nuclei(shape: tuple[int, ...], rng: Generator) -> Pair:
    """Separate ellipsoids of unequal brightness, on a dark ground."""
    truth, x = np.zeros(shape, int), np.moveaxis(np.indices(shape), 0, -1)
    radius, cover, d = (
        rng.uniform(5, 16 if len(shape) == 2 else 8),
        rng.uniform(0.05, 0.3),
        len(shape),
    )
    for _ in range(100):
        frame = np.linalg.qr(rng.normal(size=(d, d)))[0] / (
            radius * rng.uniform(0.65, 1.3, d)
        )
        distance = np.linalg.norm((x - rng.random(d) * shape) @ frame, axis=-1)
        if not truth[distance < 1.25].any():
            truth[distance < 1] = truth.max() + 1
        if np.mean(truth > 0) > cover:
            break
    return np.r_[0, rng.lognormal(0, rng.uniform(0, 0.5), truth.max())][truth][
        ..., None
    ], truth


def phases(shape: tuple[int, ...], rng: Generator) -> Pair:
    """Two materials, of which the largest piece is the background."""
    solid = field(
        shape, rng.uniform(4, 10 if len(shape) == 2 else 5), rng
    ) > rng.uniform(0.2, 1.1)
    truth = label(solid + 1, connectivity=1)
    return 1.0 * solid[..., None], np.where(
        truth == np.bincount(truth.ravel()).argmax(), 0, truth
    )


def grains(shape: tuple[int, ...], rng: Generator) -> Pair:
    """A mosaic, in grey or in colour."""
    theta = random_mosaic(
        shape, int(rng.integers(5, 40 if len(shape) == 2 else 12)), rng=rng
    )
    truth = induced_partition(theta).labels
    colours = rng.normal(0, [1.2, 0.8, 0.5], (truth.max() + 1, 3))
    return colours[truth] if rng.random() < 0.5 else theta[..., None], truth


def textured(index: int, rng: Generator) -> Pair:
    """An instrument's picture: objects with texture, perhaps shaded and blurred, in
    correlated noise.
    """
    shape = tuple(
        rng.integers(28, 34, 3) if index % 8 == 7 else rng.integers(110, 150, 2)
    )
    levels, truth = (nuclei, phases, grains)[index % 3](shape, rng)
    texture, width, sigma = (
        log_uniform(rng, 0.02, 0.25),
        rng.uniform(1, 4),
        log_uniform(rng, 0.02, 0.4),
    )
    shading = rng.choice([0, rng.uniform(0, 0.7)]) * departures.shading(shape, rng)
    blur, grain, channels = rng.choice([0, 0.5, 1, 1.5]), rng.choice([0, 0, 0.6, 1]), []
    for x in np.moveaxis(levels, -1, 0):
        x = (
            x
            + shading
            + texture
            * (0.85 * field(shape, width, rng) + 0.5 * field(shape, 3 * width, rng))
        )
        channels.append(
            gaussian_filter(x, blur) + sigma / (1 + grain) * field(shape, grain, rng)
        )
    return np.stack(channels, -1).squeeze(), truth


def unevenly_lit(index: int, rng: Generator) -> Pair:
    """Textured objects under a shading that is several times their contrast."""
    levels, truth = (nuclei, phases)[index % 2](
        shape := tuple(rng.integers(110, 150, 2)), rng
    )
    texture = log_uniform(rng, 0.08, 0.2) * field(shape, rng.uniform(1, 3), rng)
    y = levels[..., 0] + rng.uniform(3, 8) * departures.shading(shape, rng) + texture
    return y + rng.normal(0, 0.05, shape), truth


def lopsided(index: int, rng: Generator) -> Pair:
    """Pictures that are not two even classes: a few things on a mottled ground, dim ones
    beside a bright one, a patchwork, one in few photons, and soft things in loud noise.
    """
    shape = tuple(rng.integers(140, 180, 2))
    mottles = 0.8 * field(shape, rng.uniform(1, 3), rng) + 0.6 * field(shape, 8, rng)
    levels, truth = nuclei(shape, rng)
    levels, blur, sigma = levels[..., 0], 1.0, 0.1
    match index % 5:
        case 0:
            truth = np.where(truth <= 2, truth, 0)
            signal = (truth > 0) + mottles / rng.uniform(4, 10)
        case 1:
            signal = levels * np.where(truth == 1, rng.uniform(8, 20), 1) + mottles / 10
        case 2:
            theta = random_mosaic(shape, int(rng.integers(10, 40)), rng=rng)
            truth = induced_partition(theta).labels
            signal, sigma = theta + mottles / 6, rng.uniform(0.2, 0.5)
        case 3:
            theta = random_mosaic(shape, int(rng.integers(40, 80)), rng=rng)
            truth = induced_partition(theta).labels
            rates = rng.uniform(0.7, 2.2, truth.max() + 1)[truth]
            return rng.poisson(gaussian_filter(rates, 2)), truth
        case _:
            signal, blur, sigma = levels + mottles / 4, 2.0, rng.uniform(0.4, 0.7)
    return rng.normal(gaussian_filter(signal, blur), sigma), truth


# group: (its maker, its draws)
SIMULATED: dict[str, tuple[Callable[[int, Generator], Pair], int]] = {
    "shapes": (clean_shapes, 24),
    "delicate": (delicate, 24),
    "series": (series, 40),
    "changes": (awkward_series, 68),
    "noise": (pure_noise, 40),
    "awkward": (awkward_noise, 12),
    "departures": (departure, 14),
    "textured": (textured, 12),
    "lit": (unevenly_lit, 6),
    "lopsided": (lopsided, 20),
}


# the part of each packaged picture that is quick enough to fit many times over
COMPACT = {
    "nuclei2d": np.s_[128:384, 128:384],
    "nuclei3d": np.s_[::2, ::4, ::4],
    "hela_a": np.s_[100:300, 100:300],
    "pines_a": np.s_[:],
}


def compact() -> list[Picture]:
    """One small picture from each packaged source."""
    return [
        Picture(name, y[COMPACT[name]], truth[COMPACT[name]])
        for name, y, truth in packaged()
        if name in COMPACT
    ]


def simulated(group: str, scale: float, seed: int) -> list[Example]:
    """The examples of a group, `scale` times as many as usual."""
    (make, draws), stream = SIMULATED[group], zlib.crc32(f"training {group}".encode())
    pairs = (
        make(i, np.random.default_rng([i, stream, seed]))
        for i in range(math.ceil(scale * draws))
    )
    return [
        Example(group, Picture(f"{group} {i}", *pair)) for i, pair in enumerate(pairs)
    ]
