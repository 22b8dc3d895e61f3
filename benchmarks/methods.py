"""The methods compared.

Each maps the data, the true σ and a setting to labels; only peers look at σ.
"""

import math
from itertools import product

import numpy as np

import partrec
from partrec._core.arrays import split_labels
from partrec._graph.regions import absorb, merge, region_graph, touching
from partrec.model import induced_partition

SMALLEST = 30  # cells: the clean-up absorbs smaller regions
ALIKE = 0.3  # in units of σ: the clean-up joins neighbours whose means are closer


def clean_up(labels, z):
    """Connected `labels`, with specks absorbed and alike neighbours joined.

    `z` is the data in units of σ.
    """
    pieces = (labels - 1).astype(np.int32)
    (pairs, areas), flat = touching(pieces), pieces.ravel()
    sums = np.bincount(flat, z.ravel())[:, None]
    graph = region_graph(np.bincount(flat), sums, pairs, areas, areas)
    solid, graph, _ = absorb(graph, lambda g: g.sizes < SMALLEST)
    return merge(graph, lambda g: abs(g.gaps[:, 0]), ALIKE).groups[solid][pieces] + 1


def potts(y, sigma, gamma, isotropic):
    from pottslab import min_l2_potts_2d

    fit = min_l2_potts_2d(y / sigma, gamma, isotropic=isotropic, quantize=False)
    # The solver stops when its regions are nearly flat: rounding keeps them from
    # falling into stripes.
    return clean_up(induced_partition(fit.round(2)).labels, y / sigma)


def felzenszwalb(y, sigma, scale, blur, min_size):
    from skimage import segmentation

    labels = segmentation.felzenszwalb(
        y / sigma, scale, blur, min_size, channel_axis=None
    )
    return clean_up(split_labels(labels + 1), y / sigma)


def pelt(y, sigma, factor):
    from ruptures import KernelCPD

    stops = (
        KernelCPD(kernel="linear").fit(y / sigma).predict(pen=factor * math.log(y.size))
    )
    return np.searchsorted(stops, np.arange(y.size), side="right") + 1


def grid(**values):
    return [
        dict(zip(values, setting, strict=True)) for setting in product(*values.values())
    ]


METHODS = {  # name: (function, its settings)
    "recover": (lambda y, _: partrec.recover(y, workers=1).labels, grid()),
    "two_step": (lambda y, _: partrec.two_step(y, workers=1).labels, grid()),
    "naive_two_step": (
        lambda y, _: partrec.naive_two_step(y, rng=0, workers=1).labels,
        grid(),
    ),
    "pottslab": (potts, grid(gamma=(1.5, 2, 3, 4, 6, 9), isotropic=(False, True))),
    "felzenszwalb": (
        felzenszwalb,
        grid(scale=(10, 70, 300, 1000), blur=(0.5, 1, 2), min_size=(100, 250)),
    ),
    "pelt_1": (pelt, grid(factor=[1])),
    "pelt_2": (pelt, grid(factor=[2])),
}
