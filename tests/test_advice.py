"""Following a note of `recover` improves its result on real pictures.

They are a photograph of coins and crops of the packaged pictures, whose wheels are
downloaded once. To check more, set PARTREC_PICTURES to a folder of labelled pictures,
as for `make accuracy ARGS="--folder F"`.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from skimage import data, filters, segmentation

from partrec import estimate_sigma, recover

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
import pictures
from real import object_f1, rand_index

FOLDER = os.environ.get("PARTREC_PICTURES")
OWN = (
    {picture.name: picture for picture in pictures.read_folder(Path(FOLDER))}
    if FOLDER
    else {}
)


def score(picture, p):
    return rand_index(picture.truth, p.labels) + object_f1(picture.truth, p.labels)


def coins():
    """The tray and its 24 coins, by a watershed with seeds that suit this photograph."""
    photo = data.coins()
    seeds = np.select([photo < 30, photo > 150], [1, 2])
    labels = ndimage.label(
        ndimage.binary_fill_holes(
            segmentation.watershed(filters.sobel(photo), seeds) == 2
        )
    )[0]
    labels[np.bincount(labels.ravel())[labels] < 100] = 0
    assert len(np.unique(labels)) == 25
    return pictures.Picture("coins", photo, labels)


@pytest.fixture(scope="module", params=OWN or ["coins", "nuclei2d", "pines"])
def picture(request):
    if OWN or request.param == "coins":
        return OWN.get(request.param) or coins()
    try:
        whole = next(pictures.packaged([request.param]))
    except pictures.DataError as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))
    return pictures.Picture(
        whole.name, whole.y[-256:, -256:], whole.truth[-256:, -256:]
    )


@pytest.fixture(scope="module")
def fit(picture):
    return recover(picture.y, channel_axis=picture.channel_axis)


def test_an_ordinary_picture_has_no_note(fit):
    assert not fit.diagnostics["notes"]


@pytest.mark.parametrize("up", [True, False])
def test_moving_the_contrast(picture, fit, up):
    """Start from six times too many regions, or too few, and move by small steps until
    the count is near.
    """
    if not fit.diagnostics["texture"]:
        pytest.skip("there is no cut among texture")
    wanted = fit.n_regions
    start = p = fit.recut(
        n_regions=min(6 * wanted, fit.recut(0).n_regions) if up else max(wanted // 6, 1)
    )
    contrast = start.min_contrast
    # the finest cut may itself have fewer than twice too many
    most = min(2 * wanted, (wanted + start.n_regions) / 2)
    while (p.n_regions > most) if up else (2 * p.n_regions < wanted):
        p = fit.recut(contrast := contrast * 2 ** (1 / 4 if up else -1 / 4))
    assert score(picture, p) >= score(picture, start)
    assert p.n_regions != start.n_regions or wanted <= 2


def test_leaving_sigma_out(picture, fit):
    sigma = estimate_sigma(picture.y, channel_axis=picture.channel_axis)
    if not (fit.diagnostics["texture"] and np.all(sigma)):
        pytest.skip("there is no texture to be taken for noise")
    p = recover(picture.y, sigma=sigma, channel_axis=picture.channel_axis)
    assert "Leave sigma out" in str(p) and score(picture, fit) > score(picture, p)


def test_naming_the_channel_axis():
    _, photo, truth = coins()
    tinted = photo[..., None] * [1, 0.7, 0.3] + [0, 60, 160]
    tinted += np.random.default_rng(0).normal(size=tinted.shape)
    p = recover(tinted)
    assert "channel_axis=2" in str(p)
    as_space = rand_index(np.stack([truth] * 3, -1), p.labels)
    as_colours = rand_index(truth, recover(tinted, channel_axis=2).labels)
    assert 1 - as_colours < min(0.2, (1 - as_space) / 2)


def test_merging_terraces():
    """A zigzag that is too gentle to be texture, and too sharp to be shading, comes out
    as terraces.
    """
    rows, columns = np.indices((256, 256))
    truth = (np.hypot(rows - 128, columns - 128) < 60).astype(int)
    y = (
        4 * truth
        + np.abs(columns % 64 - 32) / 52
        + np.random.default_rng(0).normal(size=truth.shape)
    )
    p = recover(y)
    assert "Set min_contrast" in str(p) and not p.diagnostics["fits"]
    assert (
        rand_index(truth, p.recut(2).labels) > 0.95 > 0.6 > rand_index(truth, p.labels)
    )


def test_faint_terraces_do_not_pass_for_a_fit():
    ripple = np.abs(np.arange(256) % 32 - 16) / 32
    p = recover(ripple + np.random.default_rng(0).normal(size=(256, 256)))
    assert p.n_regions == 1 or not p.diagnostics["fits"]
