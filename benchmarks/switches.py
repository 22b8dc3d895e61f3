"""How to switch off each stage and rule of `recover`, so as to measure what it is
worth.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from partrec._recover import constants
from partrec._recover.accounts import by_length
from partrec._recover.standard import Standard
from partrec._recover.tree import Mosaic
from partrec._recover.windows import textured_pieces


class Switch(NamedTuple):
    """A rule, the name in `partrec._recover` through which it acts, and a stand-in that
    does nothing.
    """

    stage: str
    rule: str
    name: str
    off: object

    @property
    def target(self) -> str:
        return f"partrec._recover.{self.name}"


def _apart(mosaic: Mosaic) -> np.ndarray:
    return np.arange(len(mosaic.sizes))


def _uncut(data: Standard, *_: object) -> tuple:
    pieces = textured_pieces(data, 0.0, strength=1.0, workers=1)
    return pieces, _apart(pieces.mosaic), 0.0, np.empty((0, data.channels))


def _none_of(boundaries: Any) -> np.ndarray:
    return np.zeros(len(boundaries.keys), bool)


SWITCHES = [
    Switch("noise", "uneven noise", "noise._quiet_level", lambda v, w, g: 0.0),
    Switch("noise", "spikes", "noise._spike_heights", lambda v, w: np.zeros_like(v)),
    Switch(
        "noise",
        "decorrelation and the texture floor",
        "noise._decorrelated",
        lambda n, *_: n,
    ),
    Switch(
        "noise",
        "measuring texture as noise",
        "stages.texture_noise",
        lambda la, s, white: white,
    ),
    Switch("explain", "blur", "blur.looks_blurred", lambda sharp: False),
    Switch("explain", "shading", "explain._with_shading", lambda plain, *_: plain),
    Switch(
        "explain",
        "stiff shading",
        "explain._with_stiff_shading",
        lambda d, v: replace(d, shading=None),
    ),
    Switch("explain", "a random field", "constants.FIELD_PRICE", math.inf),
    Switch("series", "thin segments", "constants.THIN_PRICE", 0.0),
    Switch(
        "series",
        "spikes in a series",
        "series.spike_heights",
        lambda s: np.zeros_like(s.values),
    ),
    Switch("series", "seasons", "seasons.find_waves", lambda s: np.empty(0)),
    Switch("series", "the contest of accounts", "accounts.rivals", lambda *_: ()),
    Switch("series", "gradual steps", "accounts.transition_width", lambda *_: 0),
    Switch(
        "series",
        "no sketches",
        "accounts.steps_or_slopes",
        lambda _, a, b: min(a, b, key=by_length),
    ),
    Switch("series", "the rebate", "constants.HABIT_REBATE", 0.0),
    Switch("series", "wandering", "series.is_textured", lambda *_: False),
    Switch("cut", "the cut as a whole", "stages.among_texture", _uncut),
    Switch(
        "cut",
        "sharpness",
        "tree.contrast_and_sharpness",
        lambda m: (m.distances, np.ones(len(m.pairs))),
    ),
    Switch("cut", "solidity", "tree.solidity", lambda s, areas, d: np.ones(len(areas))),
    Switch("cut", "the squeeze", "ranking._squeeze", lambda places, *_: places),
    Switch("cut", "dark and bright", "constants.SAME_CLASS", 1.0),
    Switch("cut", "a rare class", "constants.REAL_SPLIT", math.inf),
    Switch("cut", "patchworks", "cut.patchiness", lambda *_: 0.0),
    Switch("cut", "the clear cut", "constants.CLEAR_CUT", math.inf),
    Switch(
        "cut",
        "correlated noise",
        "texture._beyond_correlated_noise",
        lambda d, f, cut, *_: cut,
    ),
    Switch("cut", "the reach of noise", "texture._most_sharing", lambda *_: math.inf),
    Switch("cut", "rims", "texture._without_rims", lambda m, b: _apart(m)),
    Switch(
        "outline",
        "the votes",
        "windows.vote_outlines",
        lambda b, pieces, *_, **__: pieces,
    ),
    Switch("outline", "cutting necks", "boundaries.without_necks", lambda d: d),
    Switch(
        "outline",
        "no late contacts",
        "boundaries.without_new_contacts",
        lambda d, *_: d,
    ),
    Switch(
        "outline",
        "sharing out slivers",
        "boundaries.without_slivers",
        lambda d, *_: d.labels,
    ),
    Switch(
        "outline",
        "choosing a family of curves",
        "curves.far_behind",
        lambda nats: np.ones(len(nats), bool),
    ),
    Switch(
        "shortcuts",
        "plainly straight",
        "boundaries.plainly_straight",
        lambda s, v: _none_of(v),
    ),
    Switch(
        "shortcuts",
        "uncontested",
        "boundaries.uncontested",
        lambda ledger, n: _none_of(ledger),
    ),
    Switch(
        "shortcuts",
        "an early last round",
        "boundaries._is_last",
        lambda number, *_: number == constants.ROUNDS - 1,
    ),
]
