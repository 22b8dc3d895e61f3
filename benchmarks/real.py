"""Accuracy on real labelled pictures: each method at one fixed setting, and at its best
by the truth.
"""

import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
from pictures import Picture, components
from scipy.ndimage import gaussian_filter
from skimage import filters, measure, segmentation

import partrec

COLUMNS = (
    "source",
    "case",
    "method",
    "setting",
    "settings",
    "ari",
    "f1",
    "regions",
    "true_regions",
    "flip",
    "crop",
    "noise",
    "run",
)
SPECK = 10  # cells: F1 ignores smaller regions, true or found
TRACE = 0.002  # of a picture's standard deviation: noise that should change nothing
# settings and their labels, with the fixed setting first
Trials = Iterator[tuple[str, np.ndarray]]
Row = dict[str, object]


def overlaps(
    truth: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each true label and found region that share labelled cells: the two, and how
    many they share.
    """
    found = np.unique(labels[truth >= 0], return_inverse=True)[1]
    width = int(found.max()) + 1
    pairs, shared = np.unique(
        truth[truth >= 0].astype(np.int64) * width + found, return_counts=True
    )
    return pairs // width, pairs % width, shared


def rand_index(truth: np.ndarray, labels: np.ndarray) -> float:
    """The adjusted Rand index over the labelled cells: 1 for the same partition, and
    about 0 by chance.
    """

    def pairs_within(sizes: np.ndarray) -> float:
        return float(np.sum(sizes * (sizes - 1.0)) / 2)

    true, found, shared = overlaps(truth, labels)
    in_true = pairs_within(np.bincount(np.unique(true, return_inverse=True)[1], shared))
    in_found, in_both = pairs_within(np.bincount(found, shared)), pairs_within(shared)
    if in_true == in_found == in_both:
        return 1.0
    expected = in_true * in_found / pairs_within(shared.sum())
    return (in_both - expected) / ((in_true + in_found) / 2 - expected)


def object_f1(truth: np.ndarray, labels: np.ndarray) -> float:
    """The F1 of objects, which match if they share over half of their union.

    Specks are no objects. Nor is the background, or the one region that holds most of
    it.
    """
    names, found, shared = overlaps(truth, labels)
    true, ground = np.unique(names, return_inverse=True)[1], names == 0
    true_sizes, found_sizes = np.bincount(true, shared), np.bincount(found, shared)
    objects, claims = true_sizes >= SPECK, found_sizes >= SPECK
    if ground.any():
        objects[0] = claims[found[ground][shared[ground].argmax()]] = False
    matches = (
        (3 * shared > true_sizes[true] + found_sizes[found])
        & objects[true]
        & claims[found]
    )
    total = objects.sum() + claims.sum()
    return float(2 * matches.sum() / total) if total else 1.0


def channels(picture: Picture) -> np.ndarray:
    """The data with a last axis of channels, even if there is only one."""
    return picture.y.reshape(*picture.truth.shape, -1).astype(float)


def spread(y: np.ndarray) -> float:
    """The root of the variance summed over the channels, or 1 if there is none."""
    return float(np.sqrt(y.reshape(-1, y.shape[-1]).var(0).sum())) or 1.0


def otsu(grey: np.ndarray, blur: float, classes: int, bins: int = 256) -> np.ndarray:
    """The connected regions of a blurred picture, between Otsu's thresholds."""
    smooth = gaussian_filter(grey, blur)
    classes = min(classes, np.count_nonzero(np.histogram(smooth, bins)[0]))
    cuts = filters.threshold_multiotsu(smooth, classes, bins) if classes > 1 else []
    return measure.label(np.searchsorted(cuts, smooth) + 1, connectivity=1)


def recover_trials(picture: Picture) -> Trials:
    given = {"channel_axis": picture.channel_axis, "workers": 1}
    fit, unit = partrec.recover(picture.y, **given), spread(channels(picture))
    yield "", fit.labels
    for contrast in unit * np.geomspace(1 / 16, 4, 20):
        yield f"min_contrast={contrast:.3g}", fit.recut(contrast).labels
    for classes in 2, 3, 4:
        yield (
            f"classes={classes}",
            partrec.recover(picture.y, classes=classes, **given).labels,
        )


def otsu_trials(picture: Picture) -> Trials:
    grey = components(channels(picture), 1)[..., 0]
    for blur, classes in product((1, 0, 2, 4), (2, 3, 4)):
        yield f"blur={blur} classes={classes}", otsu(grey, blur, classes)


def felzenszwalb_trials(picture: Picture) -> Trials:
    if picture.truth.ndim != 2:
        return
    y = channels(picture)
    for blur, scale in product((1, 0), (3000, 100, 300, 1000, 10_000, 30_000)):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Got image with third dimension")
            labels = segmentation.felzenszwalb(y / spread(y), scale, blur, min_size=20)
        yield f"scale={scale} sigma={blur} min_size=20", labels


METHODS = {
    "recover": recover_trials,
    "otsu": otsu_trials,
    "felzenszwalb": felzenszwalb_trials,
}


def steadiness(picture: Picture, method: str) -> Row:
    """The Rand index between the answer at the fixed setting, and those after a flip, a
    crop of one cell and a trace of noise.
    """

    def answer(cells: tuple[slice, ...], noise: float = 0.0) -> np.ndarray:
        y = picture.y[cells]
        y = np.random.default_rng(0).normal(y, noise * y.std()) if noise else y
        changed = Picture(picture.name, y, picture.truth[cells])
        return next(METHODS[method](changed))[1]

    first, flip, crop = answer(()), (np.s_[::-1],), np.s_[1:, 1:][: picture.truth.ndim]
    scores = {
        "flip": rand_index(first[flip], answer(flip)),
        "crop": rand_index(first[crop], answer(crop)),
        "noise": rand_index(first, answer((), TRACE)),
    }
    return {name: f"{score:.4f}" for name, score in scores.items()}


def measure_case(task: tuple[Picture, str]) -> list[Row]:
    """The rows of a method on a picture: at its fixed setting, and at the one with the
    best Rand index.
    """
    (picture, method), truth = task, task[0].truth
    tried = [
        (
            rand_index(truth, labels),
            object_f1(truth, labels),
            len(np.unique(labels)),
            setting,
        )
        for setting, labels in METHODS[method](picture)
    ]
    about = {
        "source": picture.source,
        "case": picture.name,
        "true_regions": len(np.unique(truth[truth >= 0])),
    }
    rows: list[Row] = []
    for name, field in (
        ((method, tried[:1]), (f"{method}_tuned", tried)) if tried else ()
    ):
        ari, f1, regions, setting = max(field, key=lambda trial: trial[:2])
        scores = {"ari": f"{ari:.4f}", "f1": f"{f1:.4f}", "regions": regions}
        rows.append(
            about
            | scores
            | {"method": name, "setting": setting, "settings": len(field)}
        )
    if rows:
        rows[0] |= steadiness(picture, method)
    return rows


def table(rows: list[Row]) -> list[list[str]]:
    """A line for each picture, and the mean over sources for each method that ran on
    them all.
    """
    methods, cases = (
        list(dict.fromkeys(str(row[key]) for row in rows)) for key in ("method", "case")
    )
    scores = {
        (r["case"], r["method"]): np.array([r["ari"], r["f1"]], float) for r in rows
    }
    sources = [
        {r["case"] for r in rows if r["source"] == source}
        for source in {r["source"] for r in rows}
    ]
    for method in methods:
        if all((case, method) in scores for case in cases):
            means = [
                np.mean([scores[case, method] for case in source], 0)
                for source in sources
            ]
            scores["mean over sources", method] = np.mean(means, 0)
    lines = [
        [
            case,
            *(
                "{:.2f} {:.2f}".format(*scores[case, m]) if (case, m) in scores else ""
                for m in methods
            ),
        ]
        for case in (*cases, "mean over sources")
    ]
    return [["Real data: ARI and F1", *methods], *lines]
