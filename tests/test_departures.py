"""The simulated departures are what the accuracy page says they are, and a hard one is
recovered.
"""

import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
import departures

from partrec.model import induced_partition
from partrec.recovery import recover


@pytest.mark.parametrize("kind", departures.KINDS[:-1])
def test_shapes_keep_clear_of_each_other_and_of_the_border(kind):
    for seed in range(3):
        theta, covered = departures.scene(kind, np.random.default_rng(seed))
        solid = np.pad(theta != 0, 1, constant_values=True)
        assert (
            ndimage.label(
                ndimage.binary_dilation(solid, iterations=departures.GAP // 2 - 1)
            )[1]
            == 4
        )
        assert (
            induced_partition(theta).n_regions == 4
            and 0 < np.mean(covered != theta) < 0.05
        )


def test_the_faint_and_the_strong_jump_are_in_units_of_the_noise():
    _, theta, sigma = departures.draw(departures.FAINT, 0, np.random.default_rng(0))
    assert np.unique(theta) / sigma == pytest.approx([0, 2, 50])


@pytest.mark.parametrize("case", departures.CASES)
def test_the_truth_is_right_and_a_speck_or_a_shift_is_not(case, monkeypatch):
    def right(spoil):
        monkeypatch.setitem(
            departures.METHODS,
            "oracle",
            lambda d: [spoil(induced_partition(d.theta).labels)],
        )
        return float(
            departures.measure_case((case, "oracle", 1 / departures.DRAWS))[0]["right"]
        )

    assert right(lambda labels: labels) == 1
    assert (
        right(lambda labels: np.pad(labels[1:], [(1, 0), (0, 0)], constant_values=99))
        == 0
    )
    assert right(lambda labels: np.roll(labels, 7, 0)) == 0


@pytest.mark.parametrize(
    "case, index", [("additive shading", 35), ("blur with shading", 20)]
)
def test_a_shading_is_found_behind_terraces_that_leave_only_noise(case, index):
    rng = np.random.default_rng([1000 + index, zlib.crc32(case.encode())])
    y, theta, _ = departures.draw(case, index, rng)
    p = recover(y)
    assert p.diagnostics["shading"] > 0
    assert p.n_regions == induced_partition(theta).n_regions
