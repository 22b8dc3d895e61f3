"""What real instruments and files do to a picture must not change its regions.

Each test draws its sizes and levels afresh from its seed.
"""

import io

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter as blur
from skimage.data import coins, immunohistochemistry

from partrec import misassigned, recover

A, B = np.indices((180, 240))
DISCS = 1.0 * (np.hypot(A % 60 - 30, B % 60 - 30) < 13)  # twelve


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng([request.param, 180])


def field(rng, width, shape=A.shape):
    smooth = blur(rng.normal(size=shape), width)
    return smooth / smooth.std()


def as_jpeg(y, quality):
    file = io.BytesIO()
    picture = Image.fromarray(y.clip(0, 255).round().astype(np.uint8))
    picture.save(file, "JPEG", quality=int(quality))
    return np.asarray(Image.open(file))


@pytest.mark.parametrize("y", [coins(), immunohistochemistry()[:200, :230]])
def test_a_flip_a_turn_or_a_crop_changes_little(y):
    def labels(y):
        return recover(y, channel_axis=2 if y.ndim == 3 else None).labels

    first = labels(y)
    for change, share in (
        (np.flipud, 0.01),
        (np.rot90, 0.01),
        (lambda x: x[1:, 1:], 0.1),
    ):
        assert misassigned(change(first), labels(change(y))) < share * first.size


@pytest.mark.parametrize("colours", [(), (3,)])
def test_a_blank_jpeg_is_one_region(rng, colours):
    y = rng.normal(rng.uniform(60, 200), rng.uniform(2, 6), A.shape + colours)
    y = as_jpeg(y, rng.uniform(75, 95))
    assert recover(y, channel_axis=2 if colours else None).n_regions == 1


def test_the_colour_errors_of_a_grey_surface_make_no_regions(rng):
    band = abs(A - 90 - 20 * np.sin(B / rng.uniform(35, 70))) < rng.uniform(5, 9)
    grey = 130 - 50 * band + rng.uniform(8, 12) * field(rng, 0.7)
    colour = grey[..., None] + 1.2 * field(rng, (5, 5, 0), (*A.shape, 3))
    assert recover(as_jpeg(colour, rng.uniform(60, 90)), channel_axis=2).n_regions == 3


@pytest.mark.parametrize("level", [4095, 1e6, -9999])
def test_a_scale_bar_is_one_more_region(rng, level):
    y = rng.normal(100 + 60 * blur(DISCS, 1) + 3 * field(rng, 2), 3)
    y[170 : rng.integers(172, 178), 20 : rng.integers(40, 120)] = level
    assert recover(y).n_regions == 14


@pytest.mark.parametrize("side", [3, 4, 6])
def test_a_dense_pattern_is_not_noise(rng, side):
    board = (np.indices((12 * side, 15 * side)) // side).sum(0) % 2
    assert recover(rng.normal(board, rng.uniform(0.01, 0.1))).n_regions == 180


def test_a_soft_shadow_is_at_most_one_more_region(rng):
    light = 1 - rng.uniform(0.3, 0.5) / (1 + np.exp((60 - B) / rng.uniform(4, 9)))
    assert recover(rng.normal((100 + 50 * DISCS) * light, 2)).n_regions in (13, 14)


def test_mottled_cells_are_whole_either_way_up(rng):
    mottles = 1 + rng.uniform(0.08, 0.18) * field(rng, rng.uniform(1.5, 3))
    y = rng.poisson(20 + rng.uniform(30, 120) * blur(DISCS, 1.5) * mottles)
    assert recover(y).n_regions == recover(y[:, ::-1]).n_regions == 13


def test_a_dark_seam_parts_two_blurred_blocks(rng):
    blocks = (abs(A - 50) < 30) & (abs(B - 50) < 35) & ~np.isin(B, [50, 51])
    y = blur(rng.uniform(18, 40) * blocks, rng.uniform(1.2, 1.5))[:100, :100]
    labels = recover(rng.normal(y)).labels
    assert len({labels[50, 30], labels[50, 70], labels[0, 0]}) == 3


def test_a_rounded_slope_has_no_terraces(rng):
    slope = A * rng.uniform(0, 0.2) + B * rng.uniform(0.1, 0.3)
    y = rng.normal(20 + slope + 100 * DISCS, rng.uniform(0, 0.12))
    assert recover(y.round().astype(np.uint8)).n_regions == 13


def test_a_blurred_line_is_unbroken(rng):
    angle = rng.uniform(0.2, 1.3)
    line = abs((A - 90) * np.cos(angle) - (B - 120) * np.sin(angle)) < 1.3
    assert recover(rng.normal(blur(rng.uniform(20, 60) * line, 1))).n_regions == 3


def test_a_speckled_ground_makes_few_objects(rng):
    speckles = field(rng, rng.uniform(2, 4))
    y = np.where(DISCS, 140 + 25 * speckles, 18 + 13 * np.exp(0.55 * speckles))
    assert 13 <= recover(rng.normal(blur(y, 1), 1.5)).n_regions <= 15


def rock(rng, mineral):
    pores, grains = field(rng, rng.uniform(2.5, 3.5)), field(rng, 10)
    pores, grains = pores < -1.15, grains > np.quantile(grains, 1 - mineral)
    return pores, np.select([pores, grains], [45, 242], 125 + 8 * field(rng, 3))


def test_pores_are_found_in_a_core_with_air_around_it(rng):
    (pores, y), radius = rock(rng, 0.03), np.hypot(A - 90, B - 120)
    p = recover(rng.normal(blur(np.where(radius < 88, y, 10), 1.3), 8))
    assert np.mean(p.fitted[radius < 80] < 95) > 0.7 * pores[radius < 80].mean()


def test_a_rare_mineral_does_not_take_the_class_of_the_pores(rng):
    pores, y = rock(rng, rng.uniform(0.03, 0.08))
    p = recover(rng.normal(blur(y, 1.2), 8), classes=2)
    assert abs(np.mean(p.classes[p.labels - 1] == 1) - pores.mean()) < 0.03


@pytest.mark.parametrize("factor", [2, 6])
def test_a_resampled_band_does_not_drag_the_outlines(rng, factor):
    water = field(rng, 5) < -0.5
    bands = [rng.normal(45 * field(rng, 1.5) - 600 * water, 40) for _ in range(4)]
    coarse = bands[3].reshape(180 // factor, factor, -1, factor).mean((1, 3))
    bands[3] = np.kron(coarse, np.ones((factor, factor)))
    p = recover(np.stack(bands), classes=2, channel_axis=0)
    assert np.mean((p.classes[p.labels - 1] == 1) != water) < 0.02
