"""Interaction kernels P(x, y): an agent at x is pulled towards one at y by P(x, y)(y − x).

The built-in ones and the user's own share the interface of `BaseKernel`.
"""

from .builtin import AttractionRepulsion, BoundedConfidence, Constant

__all__ = ["AttractionRepulsion", "BoundedConfidence", "Constant"]
