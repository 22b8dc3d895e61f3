"""The tuner finds the constants and the rules, moves only what helps, and leaves
everything as it was.
"""

import inspect
import sys
from pathlib import Path

import numpy as np
import pytest

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
import training
import tune
from pictures import DataError, Picture
from switches import SWITCHES, replaced, value_of

from partrec._calibrate import route
from partrec._model import criteria

FIRST, SECOND = "FACE_PRICE", "FIRST_PRICE"


def each(function, tasks):
    return list(map(function, tasks))


@pytest.mark.parametrize("switch", SWITCHES, ids=lambda switch: switch.name)
def test_every_switch_has_a_target_that_takes_the_same_arguments(switch):
    target = value_of(switch.name)
    assert callable(target) == callable(switch.off)
    if callable(target):
        assert inspect.signature(switch.off).bind(*inspect.signature(target).parameters)


def test_a_constant_changes_wherever_it_was_imported():
    before = tune.fitted()[FIRST]
    with replaced({FIRST: 7.0}):
        assert criteria.FACE_PRICE == route.FACE_PRICE == 7
    assert criteria.FACE_PRICE == route.FACE_PRICE == before


def test_the_search_follows_the_fitted_examples_and_reruns_only_readers(monkeypatch):
    before, runs = tune.fitted(), []

    def face_price():
        return criteria.FACE_PRICE

    def loss(example):
        runs.append(example.group)
        if example.group == "noise":
            return 0.0
        ratio = face_price() / before[FIRST]
        return abs(ratio - 2) if example.group == "real" else 100 * ratio

    monkeypatch.setattr(training.Example, "loss", loss)
    groups = ["real", "noise", tune.HELD_OUT] * 3
    examples = [
        training.Example(g, Picture(str(i), None, None)) for i, g in enumerate(groups)
    ]
    moved = tune.search(examples, [FIRST, SECOND], each, step=2, rounds=2)
    assert moved == {FIRST: pytest.approx(2 * before[FIRST], rel=0.01)}
    assert runs.count("noise") == 3 and tune.fitted() == before


def test_a_source_counts_once_however_many_pictures_it_has():
    examples = [
        training.Example("real", Picture(name, None, None))
        for name in ("x_a", "x_b", "y")
    ]
    assert tune.group_weights(examples)["real"].tolist() == [0.25, 0.25, 0.5]


def test_only_a_known_source_can_be_held_out():
    with pytest.raises(DataError, match="cannot hold out hela"):
        tune.gather(
            tune.make_parser().parse_args("--groups noise --hold-out hela".split())
        )


def test_switching_off_blur_spoils_a_blurred_picture():
    truth = np.pad(np.ones((30, 30), int), 17) + 1
    y = training.gaussian_filter(1.0 * truth, 2) + np.random.default_rng(0).normal(
        0, 0.02, truth.shape
    )
    rows = {
        row["rule"]: row
        for row in tune.worth(
            [training.Example("shapes", Picture("a", y, truth))], each
        )
    }
    assert (
        len(rows) == len(SWITCHES)
        and rows["blur"]["changed"] == 1
        and rows["spikes"]["changed"] == 0
    )
