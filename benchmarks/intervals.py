"""How often the error bars hold the truth, on simulated shapes."""

import zlib
from itertools import product
from typing import NamedTuple

import numpy as np
from cases import FIRST_SEED
from scipy.ndimage import gaussian_filter

import partrec

MEASURES = ("intervals", "covered", "width", "held", "held_found", "missed", "band")
COLUMNS = ("case", "method", *MEASURES, "run")
DRAWS, SIDE, BLUR, JUMP = 20, 160, 1.5, 3.0


def pores(rng: np.random.Generator) -> np.ndarray:
    field = gaussian_filter(rng.normal(size=(SIDE, SIDE)), 5)
    return 1.0 * (field > np.quantile(field, 0.25))


def discs(rng: np.random.Generator) -> np.ndarray:
    """Nine, of one level."""
    places = np.indices((SIDE, SIDE)).T
    centres = (np.argwhere(np.ones((3, 3))) + rng.uniform(0.4, 0.6, (9, 2))) * SIDE / 3
    inside = [np.hypot(*(places - c).T) < rng.uniform(9, 18) for c in centres]
    return 1.0 * np.any(inside, 0)


SHAPES = {
    "blobs": lambda rng: partrec.random_blobs((SIDE, SIDE), 3, rng=rng),
    "boxes": lambda rng: partrec.random_boxes((SIDE, SIDE), 3, rng=rng),
    "mosaic": lambda rng: partrec.random_mosaic((SIDE, SIDE), 6, rng=rng),
    "blobs in a volume": lambda rng: partrec.random_blobs((36, 36, 36), 2, rng=rng),
    "discs as objects": discs,
    "porosity": pores,
}


class Case(NamedTuple):
    shape: str
    edges: str
    noise: str


CASES = [
    Case(*words)
    for words in product(SHAPES, ("sharp", "blurred"), ("white", "correlated"))
]


def measure_draw(case: Case, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """For each interval, the error and the half width. For each misassigned cell,
    whether the band holds it, and whether its true region was found. Then the band.
    """
    theta = SHAPES[case.shape](rng)
    noise = gaussian_filter(rng.normal(size=theta.shape), case.noise == "correlated")
    y = JUMP * gaussian_filter(theta, BLUR * (case.edges == "blurred"))
    y += noise / noise.std()
    truth = partrec.induced_partition(theta).labels
    p = partrec.recover(y, classes=2 if case.shape == "porosity" else None, workers=1)
    p = partrec.objects(p, y) if case.shape == "discs as objects" else p
    overlaps = np.zeros((p.n_regions + 1, truth.max() + 1), int)
    np.add.at(overlaps, (p.labels, truth), 1)
    true_of, found_as = overlaps.argmax(1), overlaps.argmax(0)
    wrong = true_of[p.labels] != truth
    found = (true_of[found_as] == np.arange(len(found_as)))[truth]
    if case.shape == "porosity":
        table, wrong = partrec.class_table(p, y, workers=1), p.class_map != theta + 1
        low, high = (table[f"share_{end}"][:1] * y.size for end in ("low", "high"))
        errors = table["size"][:1] - np.sum(theta == 0)
    else:
        table = partrec.region_table(p, y, intervals=True, workers=1)
        paired = found_as[true_of[1:]] == table["region"]
        errors = (table["size"] - overlaps.sum(0)[true_of[1:]])[paired]
        low, high = table["size_low"][paired], table["size_high"][paired]
    band = partrec.doubtful(p, y, workers=1)
    return errors, (high - low) / 2, band[wrong], found[wrong], band.ravel()


def measure_case(task: tuple[Case, float]) -> list[dict[str, object]]:
    case, scale = task
    rng = np.random.default_rng([FIRST_SEED, zlib.crc32(" ".join(case).encode())])
    draws = [measure_draw(case, rng) for _ in range(max(round(DRAWS * scale), 1))]
    errors, reach, held, found, band = map(np.concatenate, zip(*draws, strict=True))
    # sizes are whole, so an interval reaches half a cell beyond its ends
    needed = np.quantile((np.abs(errors) + 0.5) / (reach + 0.5), 0.95)
    measures = (
        len(errors),
        np.mean(np.abs(errors) <= reach + 1e-6),
        1 / needed,
        held.mean() if len(held) else 1,
        held[found].mean() if found.any() else 1,
        1 - found.mean() if len(found) else 0,
        band.mean(),
    )
    row = {name: f"{x:.4g}" for name, x in zip(MEASURES, measures, strict=True)}
    return [{"case": ", ".join(case), "method": "recover"} | row]


def table(rows: list[dict[str, object]]) -> list[list[str]]:
    columns = ("case", *MEASURES)
    return [list(columns), *([str(row[name]) for name in columns] for row in rows)]
