"""Flat regions in white noise are counted exactly, on draws where one slip would spoil
the count.
"""

import sys
from pathlib import Path

import numpy as np
import pytest

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
import training
from switches import SWITCHES, replaced

from partrec import recover, scenario

RULES = {
    training.faint_discs: "sharing out slivers",
    training.wedges: "no late contacts",
}


@pytest.mark.parametrize(("make", "seed"), training.SLIPS)
def test_the_count_is_right_only_with_the_rule(make, seed):
    y, truth = make(np.random.default_rng(seed))
    [switch] = [switch for switch in SWITCHES if switch.rule == RULES[make]]
    assert recover(y).n_regions == truth.max()
    with replaced({switch.name: switch.off}):
        assert recover(y).n_regions != truth.max()


@pytest.mark.parametrize("seed", [81, 348])
def test_a_neck_too_faint_to_judge_is_not_cut(seed):
    """In this scenario the background runs between a disc and the border, through gaps
    of a few cells.
    """
    assert (
        recover(
            scenario(2) + np.random.default_rng(seed).normal(0, 1.5, (128, 128))
        ).n_regions
        == 3
    )
