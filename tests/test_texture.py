"""Textured pictures: kinds of texture, of light and of ground, and many windows."""

import io

import dask.array as da
import numpy as np
import pytest
from nilearn.datasets import load_sample_motor_activation_image
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage.data import gravel

from partrec import induced_partition, misassigned, random_mosaic, read, recover


def mottled(theta, seed):
    rng = np.random.default_rng(seed)
    texture = gaussian_filter(rng.laplace(size=theta.shape) ** 3, 2)
    noise = rng.normal(0, 0.03, theta.shape)
    return gaussian_filter(theta, 1) + 0.1 * texture / texture.std() + noise


@pytest.mark.parametrize("sign", [1, -1])
def test_an_object_that_departs_the_other_way_is_kept(sign):
    z = read(load_sample_motor_activation_image())  # a brain's response, up and down
    p = recover(sign * z, mask=z != 0)
    fitted = sign * p.fitted
    # a blob's level is that of its skirt too
    assert np.mean(fitted[z > 5] > 1.5) > 0.9 and np.mean(fitted[z < -5] < -3) > 0.9


def test_no_seam_shows_among_many_windows_in_memory_or_on_dask():
    a, b = np.indices((760, 760))
    inside = np.hypot(a % 127 - 63, b % 109 - 54) < 30
    y = mottled(1.0 * inside, 1)
    p, truth = recover(y), recover(1.0 * inside)
    assert p.diagnostics["texture"] and truth.n_regions == 43
    assert np.count_nonzero(p.sizes > 1000) == 43
    assert misassigned(truth, p) < 0.01 * y.size
    for other in recover(y, workers=1), recover(da.from_array(y, 300)):
        assert np.array_equal(np.asarray(other.labels), p.labels)


def discs(shape=(200, 230)):
    a, b = np.indices(shape)
    return 1.0 * (np.hypot(a % 100 - 50, b % 115 - 57) < 25)


@pytest.mark.parametrize("width", [1.5, 3])
@pytest.mark.parametrize("sigma", [0.8, 1.5])
def test_smooth_noise_in_whole_numbers_is_still_noise(width, sigma):
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(200, 230)), width)
    y = np.rint(100 + 20 * discs() + sigma * noise / noise.std()).astype(np.uint8)
    p = recover(y)
    assert p.n_regions == 5 and misassigned(induced_partition(discs()), p) < 100


@pytest.mark.parametrize("levels", [2, 3, 6, 12, 200])
@pytest.mark.parametrize("cells", [60, 600])
def test_a_noiseless_mosaic_of_whole_numbers_is_still_exact(levels, cells):
    names = induced_partition(random_mosaic((128, 128), cells, rng=0)).labels
    theta = np.random.default_rng(0).integers(0, levels, names.max() + 1)[names]
    assert np.array_equal(recover(theta).labels, induced_partition(theta).labels)


def test_uneven_light_is_set_aside_beside_one_bright_object():
    a, b = np.indices((200, 300))
    spot = np.hypot(a - 60, b - 70) < 12
    light = 3 * np.hypot((a - 90) / 200, (b - 160) / 300) ** 2
    p = recover(mottled(8.0 * spot, 0) - light)
    assert p.diagnostics["shading"] > 0.5
    assert misassigned(induced_partition(spot), p) < 0.005 * spot.size


@pytest.mark.parametrize("seed", range(4))
def test_densely_packed_rings_are_not_taken_for_noise(seed):
    rng, (a, b) = np.random.default_rng(seed), np.indices((120, 120))
    taken, rings = np.zeros((2, *a.shape), bool)
    for radius in np.linspace(13, 5, 1500):
        far = np.hypot(a - rng.uniform(0, 120), b - rng.uniform(0, 120)) / radius
        if not taken[far < 0.9].any():
            taken, rings = taken | (far < 1), rings | (abs(far - 0.8) < 0.2)
    y = gaussian_filter(rings + rng.normal(0, 0.5, a.shape), 1.5)
    assert np.mean((recover(y).fitted > 0.5) == rings) > 0.75


@pytest.mark.parametrize("seed", range(4))
def test_faintly_shared_noise_makes_no_regions_of_its_own(seed):
    rng = np.random.default_rng(seed)
    a, b = np.indices((200, 400))
    lumps = 4.4 * gaussian_filter(rng.normal(size=a.shape), 2)
    y = 30 * (np.hypot(a - 60, b - 70) < 9) + lumps + rng.normal(size=a.shape)
    assert recover(y).n_regions == 2


@pytest.mark.parametrize("fill", [-9999, 0, 5000])
@pytest.mark.parametrize("channels", [1, 3])
def test_a_blank_frame_changes_nothing_inside_it(fill, channels):
    theta = discs()
    y = 1000 + np.stack([mottled(theta, seed) for seed in range(channels)], -1)
    framed = np.pad(y, [(0, 61), (37, 0), (0, 0)], constant_values=fill)
    inside = recover(framed, channel_axis=-1).labels[:-61, 37:]
    assert misassigned(induced_partition(theta), inside) < 0.01 * theta.size


@pytest.mark.parametrize("seed", range(4))
def test_wide_mottles_that_are_fainter_than_the_noise_make_no_regions(seed):
    rng, theta = np.random.default_rng(seed), 4 * (discs() > 0)
    mottles = gaussian_filter(rng.normal(size=theta.shape), 6)
    p = recover(rng.normal(theta + 0.25 * mottles / mottles.std()))
    assert p.n_regions == induced_partition(theta).n_regions


def test_a_round_field_of_view_is_blank_even_if_an_object_blends_into_it():
    a, b = np.indices((200, 230))
    theta, outside = discs(), np.hypot(a / 100 - 1, b / 115 - 1) > 1
    grain = np.hypot(a - 172, b - 195) < 4
    y = 3 * mottled(theta / 3, 0) + np.random.default_rng(0).normal(12 * grain, 0.2)
    p = recover(np.where(outside, 12, y))
    assert np.mean(((p.fitted > 0.5) != (theta > 0))[~outside]) < 0.05


@pytest.mark.parametrize("textured", [False, True])
def test_constant_channels_change_nothing(textured):
    y = mottled(discs(), 0) if textured else np.random.default_rng(0).normal(discs())
    p = recover(np.dstack([0 * y, y, 0 * y + 255]), channel_axis=-1)
    assert np.array_equal(p.labels, recover(y).labels)
    assert np.allclose(p.signal[..., 0], 0) and np.allclose(p.signal[..., 2], 255)


@pytest.mark.parametrize("seed", range(3))
def test_many_faint_regions_in_few_photons_are_not_taken_for_shared_noise(seed):
    rng = np.random.default_rng(seed)
    fields = induced_partition(random_mosaic((240, 240), 150, rng=rng))
    rates = rng.uniform(0.7, 2.2, fields.n_regions + 1)[fields.labels]
    p = recover(rng.poisson(gaussian_filter(rates, 2)))
    assert np.corrcoef(p.fitted.ravel(), rates.ravel())[0, 1] > 0.5


@pytest.mark.parametrize("seed", range(3))
def test_the_colour_errors_of_a_jpeg_make_no_regions(seed):
    theta, file = discs(), io.BytesIO()
    y = 2 * mottled(theta, seed) + np.random.default_rng(seed).normal(
        4, 0.8, theta.shape
    )
    stained = np.clip(25 * y[..., None] * [1, 0.7, 0.3], 0, 255)
    Image.fromarray(stained.astype(np.uint8)).save(file, "JPEG", quality=85)
    p = recover(np.asarray(Image.open(file)), channel_axis=-1)
    assert misassigned(induced_partition(theta), p) < 0.02 * theta.size


@pytest.mark.parametrize("company", ["blank", "noise"])
def test_mottles_show_beside_a_blank_area_or_channels_of_noise(company):
    rng, theta = np.random.default_rng(0), 4 * discs()
    mottles = gaussian_filter(rng.normal(size=theta.shape), 4)
    y = rng.normal(theta + 0.25 * mottles / mottles.std())
    if company == "blank":
        p = recover(np.pad(y[:, :120], [(0, 0), (0, 200)]))
    else:
        p = recover(np.dstack([y, rng.normal(size=(*y.shape, 4))]), channel_axis=-1)
    assert p.diagnostics["texture"] or p.diagnostics["inflation"] > 2
    assert p.n_regions <= 5


def test_one_very_bright_object_does_not_hide_most_dim_ones():
    (a, b), found = np.indices((200, 300)), []
    for seed in range(4):
        levels = np.random.default_rng(seed).uniform(0.7, 2, (4, 6))
        levels[1, 2] = 12
        theta = levels[a // 50, b // 50] * (np.hypot(a % 50 - 25, b % 50 - 25) < 12)
        texture = (0.5 + theta) * mottled(0 * theta, seed)
        labels = recover(gaussian_filter(theta, 1.5) + texture).labels
        found.append(labels[25::50, 25::50] != labels[0, 0])
    assert np.mean(found) > 0.85


def field(shape, width, rng):
    smooth = gaussian_filter(rng.normal(size=shape), width)
    return smooth / smooth.std()


@pytest.mark.parametrize("contrast", [5, -5, 20])
def test_a_few_small_things_stand_out_from_real_texture(contrast):
    ground = gravel()[:240, 200:440]
    a, b = np.indices(ground.shape)
    things = (np.hypot(a - 60, b - 70) < 14) | (np.hypot(a - 170, b - 160) < 11)
    p = recover(ground / ground.std() + contrast * gaussian_filter(1.0 * things, 1))
    assert misassigned(induced_partition(1.0 * things), p) < 0.1 * things.size
    assert len({p.labels[60, 70], p.labels[170, 160], p.labels[120, 120]}) == 3


@pytest.mark.parametrize("kind", ["boxes", "voronoi"])
@pytest.mark.parametrize("seed", range(2))
def test_a_mottled_patchwork_keeps_the_edges_within_each_class(kind, seed):
    rng = np.random.default_rng([seed, 7])
    theta = random_mosaic((240, 240), 40, kind=kind, rng=rng)
    y = rng.normal(gaussian_filter(theta, 1) + field(theta.shape, 3, rng) / 6, 0.45)
    p = recover(y)
    assert p.diagnostics["texture"]
    assert misassigned(induced_partition(theta), p) < 0.1 * theta.size


@pytest.mark.parametrize("seed", range(3))
def test_a_halo_does_not_make_a_patchwork(seed):
    rng, soft = np.random.default_rng(seed), gaussian_filter(discs(), 1)
    halo = soft - gaussian_filter(soft, 4)
    p = recover(rng.normal(soft + halo + field(soft.shape, 3, rng) / 7, 0.1))
    assert misassigned(induced_partition(discs()), p) < 0.02 * soft.size


@pytest.mark.parametrize("seed", range(3))
def test_soft_things_in_loud_noise_are_not_passed_as_a_fit(seed):
    rng = np.random.default_rng(seed)
    things = gaussian_filter(1.0 * (field((200, 200), 4, rng) > 0.8), 2.5)
    p = recover(rng.normal(things + field(things.shape, 5, rng) / 6, 0.25))
    assert p.diagnostics["texture"] and p.sizes.max() > things.size / 2


@pytest.mark.parametrize("kind", ["texture", "counts", "series", "no noise"])
def test_the_scale_of_the_weights_changes_only_sigma(kind):
    rng, theta = np.random.default_rng(0), discs()
    y = {
        "texture": mottled(theta, 0),
        "counts": rng.poisson(20 + 15 * theta),
        "series": rng.poisson(20 + 25 * theta[50]),
        "no noise": theta,
    }[kind]
    weights = rng.choice([1.0, 1.5], y.shape)
    usual = recover(y, weights=weights)
    assert np.count_nonzero(usual.sizes > 25**y.ndim) == 5
    for scale in 1 / weights.sum(), 1e-20, 1e4:
        p = recover(da.from_array(y, 90), weights=scale * weights)
        assert np.array_equal(np.asarray(p.labels), usual.labels)
        assert p.sigma == pytest.approx(usual.sigma * scale**0.5, rel=1e-6, abs=0)


def test_a_given_sigma_is_for_a_weight_of_one():
    y = discs() + np.random.default_rng(0).normal(0, 0.5, discs().shape)
    usual, heavy = recover(y, sigma=0.5), recover(y, sigma=5, weights=100 + 0 * y)
    assert np.array_equal(heavy.labels, usual.labels) and usual.n_regions == 5
    assert heavy.sigma == pytest.approx(5)
