"""Recover the constant regions of a noisy series, image or volume"""

__version__ = "0.1.0"
