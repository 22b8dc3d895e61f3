"""Recover the constant regions of a noisy series, image or volume"""

__version__ = "0.1.0"

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

# Each public name and its module, which is imported on first use so that `import
# partrec` is instant.
_PUBLIC = {
    "boundaries": "boundary_table",
    "calibration": "Calibration",
    "constrained": "constrained_dcart",
    "dyadic": "dcart dcart_path k_dyad",
    "experiments": "reproduce",
    "files": "read",
    "guarantees": "Difficulty difficulty",
    "lessons": "explore_dyadic explore_lower_bound explore_merging",
    "lower_bound": "minimax_lower_bound",
    "merging": "naive_two_step two_step",
    "metrics": "count_error hausdorff misassigned one_sided_error",
    "model": "induced_partition min_jump min_rectangle_size scenario simulate",
    "noise": "estimate_sigma",
    "partition": "Partition",
    "plots": "panels show_boundaries show_rectangles show_regions show_signal",
    "recovery": "calibrate recover",
    "scattered": "Prediction recover_points",
    "shapes": "random_blobs random_boxes random_mosaic random_nested random_thin",
    "tables": "class_table region_table",
    "things": "objects",
    "tilings": "exhaustive k_hier k_rect ort",
    "total_variation": "tv_denoise tv_partition",
    "uncertainty": "doubtful",
    "widgets": "Explorer Widget explore",
}
_MODULE_OF = {
    name: module for module, names in _PUBLIC.items() for name in names.split()
}
__all__ = sorted(_MODULE_OF)

if _TYPE_CHECKING:
    from partrec.boundaries import boundary_table as boundary_table
    from partrec.calibration import Calibration as Calibration
    from partrec.constrained import constrained_dcart as constrained_dcart
    from partrec.dyadic import dcart as dcart
    from partrec.dyadic import dcart_path as dcart_path
    from partrec.dyadic import k_dyad as k_dyad
    from partrec.experiments import reproduce as reproduce
    from partrec.files import read as read
    from partrec.guarantees import Difficulty as Difficulty
    from partrec.guarantees import difficulty as difficulty
    from partrec.lessons import explore_dyadic as explore_dyadic
    from partrec.lessons import explore_lower_bound as explore_lower_bound
    from partrec.lessons import explore_merging as explore_merging
    from partrec.lower_bound import minimax_lower_bound as minimax_lower_bound
    from partrec.merging import naive_two_step as naive_two_step
    from partrec.merging import two_step as two_step
    from partrec.metrics import count_error as count_error
    from partrec.metrics import hausdorff as hausdorff
    from partrec.metrics import misassigned as misassigned
    from partrec.metrics import one_sided_error as one_sided_error
    from partrec.model import induced_partition as induced_partition
    from partrec.model import min_jump as min_jump
    from partrec.model import min_rectangle_size as min_rectangle_size
    from partrec.model import scenario as scenario
    from partrec.model import simulate as simulate
    from partrec.noise import estimate_sigma as estimate_sigma
    from partrec.partition import Partition as Partition
    from partrec.plots import panels as panels
    from partrec.plots import show_boundaries as show_boundaries
    from partrec.plots import show_rectangles as show_rectangles
    from partrec.plots import show_regions as show_regions
    from partrec.plots import show_signal as show_signal
    from partrec.recovery import calibrate as calibrate
    from partrec.recovery import recover as recover
    from partrec.scattered import Prediction as Prediction
    from partrec.scattered import recover_points as recover_points
    from partrec.shapes import random_blobs as random_blobs
    from partrec.shapes import random_boxes as random_boxes
    from partrec.shapes import random_mosaic as random_mosaic
    from partrec.shapes import random_nested as random_nested
    from partrec.shapes import random_thin as random_thin
    from partrec.tables import class_table as class_table
    from partrec.tables import region_table as region_table
    from partrec.things import objects as objects
    from partrec.tilings import exhaustive as exhaustive
    from partrec.tilings import k_hier as k_hier
    from partrec.tilings import k_rect as k_rect
    from partrec.tilings import ort as ort
    from partrec.total_variation import tv_denoise as tv_denoise
    from partrec.total_variation import tv_partition as tv_partition
    from partrec.uncertainty import doubtful as doubtful
    from partrec.widgets import Explorer as Explorer
    from partrec.widgets import Widget as Widget
    from partrec.widgets import explore as explore
else:

    def __getattr__(name: str) -> object:
        if name in _PUBLIC:
            return _import_module(f"partrec.{name}")
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'partrec' has no attribute {name!r}")
        return getattr(_import_module(f"partrec.{_MODULE_OF[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
