"""Following a note of `recover` improves its result on a real photograph."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data, filters, segmentation

from partrec import estimate_sigma, misassigned, recover

PHOTO = data.coins()


@pytest.fixture(scope="module")
def truth():
    """The tray and its 24 coins, by a watershed with seeds that suit this photograph."""
    seeds = np.select([PHOTO < 30, PHOTO > 150], [1, 2])
    coins = ndimage.binary_fill_holes(segmentation.watershed(filters.sobel(PHOTO), seeds) == 2)
    labels = ndimage.label(coins)[0]
    labels[np.bincount(labels.ravel())[labels] < 100] = 0
    assert len(np.unique(labels)) == 25
    return labels + 1


@pytest.mark.parametrize(("contrast", "advice", "factor"), [(5, "raise", 4), (120, "lower", 1 / 2)])
def test_moving_the_contrast(truth, contrast, advice, factor):
    p = recover(PHOTO, min_contrast=contrast)
    assert advice in str(p) and (p.n_regions > 25) == (advice == "raise")
    assert misassigned(truth, p.recut(factor * contrast)) < misassigned(truth, p) / 2


def test_leaving_sigma_out(truth):
    p = recover(PHOTO, sigma=estimate_sigma(PHOTO))
    assert "Leave sigma out" in str(p)
    assert misassigned(truth, recover(PHOTO)) < misassigned(truth, p) / 2


def test_naming_the_channel_axis(truth):
    tinted = PHOTO[..., None] * [1, 0.7, 0.3] + [0, 60, 160]
    tinted += np.random.default_rng(0).normal(size=tinted.shape)
    p = recover(tinted)
    assert "channel_axis=2" in str(p)
    as_space = misassigned(np.stack([truth] * 3, -1), p) / 3
    assert misassigned(truth, recover(tinted, channel_axis=2)) < as_space / 2
