"""How to change a constant of `recover`, or switch off one of its rules, so as to
measure what it is worth.
"""

import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from types import ModuleType
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

import partrec.recovery  # noqa: F401  (which loads every module that it needs)
from partrec._series.models import by_length

PACKAGES = "_graph _model _windows _pictures _series _marks _calibrate _recover".split()
MODULES: list[ModuleType] = [
    module
    for name, module in sorted(sys.modules.items())
    if name.startswith(tuple(f"partrec.{package}." for package in PACKAGES))
]


def value_of(name: str) -> Any:
    """The one constant or function of this name."""
    (value,) = {id(v := vars(m)[name]): v for m in MODULES if name in vars(m)}.values()
    return value


@contextmanager
def replaced(values: Mapping[str, object]) -> Iterator[None]:
    """Give these names other values, in every module that has or imports them."""
    with ExitStack() as stack:
        for module in MODULES:
            for name in values.keys() & vars(module).keys():
                stack.enter_context(patch.object(module, name, values[name]))
        yield


class Switch(NamedTuple):
    """A rule, the constant or function through which it acts, and a stand-in that does
    nothing.
    """

    stage: str
    rule: str
    name: str
    off: object


def _none_of(boundaries: Any) -> np.ndarray:
    return np.zeros(len(boundaries.keys), bool)


_RULES: dict[str, dict[str, tuple[str, object]]] = {
    "noise": {
        "uneven noise": ("_quiet_level", lambda *_: 0.0),
        "spikes": ("spike_heights", lambda values, _: np.zeros_like(values)),
        "decorrelation": ("_decorrelated", lambda noise, _: noise),
        "whitening colours among texture": ("QUIETEST_COLOUR", 1.0),
    },
    "route": {
        "blur": ("looks_blurred", lambda _: False),
        "shading": ("_with_shading", lambda plain, *_: plain),
        "stiff shading": ("SHADED_SCATTER", 0.0),
        "a random field": ("FIELD_PRICE", math.inf),
        "mottled things": ("MOTTLED_LUMPINESS", math.inf),
    },
    "series": {
        "thin segments": ("THIN_PRICE", 0.0),
        "drift": ("steps_or_drift", lambda series, steps, settings: steps),
        "seasons": ("find_waves", lambda _: np.empty(0)),
        "the contest of models": ("rivals", lambda *_: ()),
        "gradual steps": ("transition_width", lambda *_: 0),
        "no sketches": ("steps_or_slopes", lambda _, a, b: min(a, b, key=by_length)),
        "the rebate": ("HABIT_REBATE", 0.0),
        "wandering": ("is_wandering", lambda *_: False),
    },
    "texture": {
        "moving plain cells": ("PLAIN_GAIN", math.inf),
        "sharpness": ("SHARP_FACES", 1e9),
        "solidity": ("SOLID_DEPTH", 1e-9),
        "compression": ("LINEAR_REACH", 1e6),
        "ground and figure": ("SAME_CLASS", 1.0),
        "small things": ("SPECK_RELIEF", 0.0),
        "clear edges": ("CLEAR_EDGE", 1e6),
        "rims and terraces": ("_is_rim_or_terrace", lambda graph, d: graph.sizes < 0),
    },
    "cut": {
        "flat areas": ("speaking_weights", lambda graph, *_: graph.sizes),
        "a rare figure": ("RARE_GAIN", math.inf),
        "the figure at its edges": ("_figure_at_edges", lambda g, w, cut: cut.figure),
        "patchworks": ("patchiness", lambda *_: 0.0),
        "shared noise": ("shared_noise", lambda data, views, regions, least: least),
        "faint edges in it": ("FAINT_EDGE", 0.0),
        "compressed files": ("CODEC_BLOCK", 0.0),
    },
    "outline": {
        "the votes": ("vote_outlines", lambda block, pieces, *_: pieces),
        "thin parts": ("_thin_parts_joined", lambda fit: fit.labels),
        "cutting necks": ("without_necks", lambda outlines: outlines),
        "no late contacts": ("without_new_contacts", lambda outlines, *_: outlines),
        "sharing out slivers": ("without_slivers", lambda o, *_: o.labels),
        "choosing a family of curves": ("far_behind", lambda n: np.ones(len(n), bool)),
    },
    "shortcuts": {
        "plainly straight": ("plainly_straight", lambda _, faces: _none_of(faces)),
        "uncontested": ("uncontested", lambda prices, _: _none_of(prices)),
    },
}
SWITCHES = [
    Switch(stage, rule, *how)
    for stage, rules in _RULES.items()
    for rule, how in rules.items()
]
