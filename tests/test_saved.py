"""Files that a release wrote must open in every later one. Never regenerate those in saved/: add to them."""

from pathlib import Path

import numpy as np

from partrec import Partition

SAVED = Path(__file__).parent / "saved"
Y = np.array([[1, 1, 5, 5], [1, np.nan, 5, 5]])


def test_version_1_rectangles():
    p = Partition.load(SAVED / "v1-dcart.npz")
    assert p.labels.tolist() == [[1, 1, 2, 2], [1, 0, 2, 2]] and p.sizes.tolist() == [3, 4]
    assert p.rectangles.tolist() == [[[0, 2], [0, 2]], [[0, 2], [2, 4]]]
    assert (p.method, p.lam, p.objective) == ("dcart", 0.5, 1.0)


def test_version_1_channels_and_diagnostics():
    p = Partition.load(SAVED / "v1-channels.npz")
    assert np.array_equal(p.fitted, np.stack([Y, -Y], -1), equal_nan=True)
    assert p.sigma.tolist() == [0, 0] and p.diagnostics["fits"] and p.strength == 1


def test_version_1_points_still_predict():
    assert Partition.load(SAVED / "v1-points.npz").predict([[1, 12], [3, 19]]).values.tolist() == [1, 5]
