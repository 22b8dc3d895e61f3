"""Accuracy with marks: a simulated user dabs the worst mistake, again and again."""

from collections.abc import Callable

import numpy as np
import pictures
from scipy import ndimage
from skimage import feature

import partrec

COLUMNS = ("case", "method", "scores", "run")
DABS, RADIUS = 20, 3
CROPS = 4  # the commonest of the farmland's survey, which are its classes
Classify = Callable[[np.ndarray], np.ndarray]  # from marks to a class for every cell


def cases() -> list[pictures.Picture]:
    """Pictures whose truth is a class from 1, and 0 where nobody has said."""
    found = [
        picture._replace(truth=1 + (picture.truth > 0))
        for picture in pictures.packaged(["nuclei2d", "nuclei3d", "hela"])
        if picture.name != "hela_b"
    ]
    (survey,) = pictures.arrays("pines", "Indian_pines_gt.npy")
    ranks = np.argsort(-np.bincount(survey.ravel())[1:])[:CROPS] + 1
    classes = np.select([survey == crop for crop in ranks], range(1, CROPS + 1))
    return [*found, next(pictures.packaged(["pines"]))._replace(truth=classes)]


def ours(picture: pictures.Picture) -> Classify:
    given = {"channel_axis": picture.channel_axis, "workers": 1}
    return lambda marks: partrec.recover(picture.y, marks=marks, **given).class_map


def forest(picture: pictures.Picture) -> Classify:
    """A random forest on filters of each cell at several scales, as in ilastik."""
    from sklearn.ensemble import RandomForestClassifier

    y = picture.y.reshape(*picture.truth.shape, -1).astype(np.float32)
    filters = feature.multiscale_basic_features(
        y, sigma_min=1, sigma_max=8, num_sigma=3, channel_axis=-1
    )

    def classify(marks: np.ndarray) -> np.ndarray:
        trees = RandomForestClassifier(30, random_state=0)
        trees.fit(filters[marks > 0], marks[marks > 0])
        return trees.predict(filters.reshape(marks.size, -1)).reshape(marks.shape)

    return classify


METHODS = {"recover": ours, "forest": forest}


def dab(marks: np.ndarray, truth: np.ndarray, wrong: np.ndarray) -> None:
    """Mark the true class around the deepest cell of the largest patch of `wrong`."""
    patches = [ndimage.label(wrong & (truth == k))[0] for k in np.unique(truth[wrong])]
    largest = [p == 1 + np.bincount(p.ravel())[1:].argmax() for p in patches]
    depths = ndimage.distance_transform_edt(np.pad(max(largest, key=np.sum), 1))
    centre = np.subtract(np.unravel_index(depths.argmax(), depths.shape), 1)
    near = np.linalg.norm(np.indices(truth.shape).T - centre, axis=-1).T <= RADIUS
    marks[near & (truth == truth[*centre])] = truth[*centre]


def mean_iou(truth: np.ndarray, found: np.ndarray) -> float:
    """Intersection over union, among the labelled cells, averaged over the classes."""
    truth, found = truth[truth > 0], found[truth > 0]
    pairs = [(truth == k, found == k) for k in np.unique(truth)]
    return float(np.mean([(a & b).sum() / (a | b).sum() for a, b in pairs]))


def measure_case(task: tuple[pictures.Picture, str]) -> list[dict[str, object]]:
    """The score after each dab; NaN until every class has had one."""
    (picture, method), truth = task, task[0].truth
    classify, marks = METHODS[method](picture), np.zeros_like(truth)
    for k in range(1, truth.max() + 1):
        dab(marks, truth, truth == k)
    scores = [np.nan] * (truth.max() - 1)
    while len(scores) < DABS:
        scores.append(mean_iou(truth, found := classify(marks)))
        if (wrong := (truth > 0) & (found != truth) & (marks == 0)).any():
            dab(marks, truth, wrong)
    text = " ".join(f"{score:.4f}" for score in scores)
    return [{"case": picture.name, "method": method, "scores": text}]


def table(rows: list[dict[str, object]]) -> list[list[str]]:
    lines = [
        [f"{row['case']}, {row['method']}", *str(row["scores"]).split()[7::12]]
        for row in rows
    ]
    return [["Marks: mean IoU", "8 dabs", "20 dabs"], *lines]
