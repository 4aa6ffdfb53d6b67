"""Sparse feedback control of many agents, by binary interactions."""

from ._jit import formula
from ._version import __version__
from .bci import simulate
from .bellman import ConvergenceError
from .experiments import EXPERIMENTS, Experiment
from .feedback import Controller, FastPath, Law
from .finite_horizon import FiniteHorizon
from .infinite_horizon import InfiniteHorizon
from .instantaneous import Instantaneous
from .kernels import AttractionRepulsion, BoundedConfidence, Constant
from .meanfield import mean_field
from .opinions import read_opinions
from .optimal import optimal_control
from .storage import StorageError
from .sweeps import sweep
from .user_kernel import Kernel

__all__ = [
    "EXPERIMENTS",
    "AttractionRepulsion",
    "BoundedConfidence",
    "Constant",
    "Controller",
    "ConvergenceError",
    "Experiment",
    "FastPath",
    "FiniteHorizon",
    "InfiniteHorizon",
    "Instantaneous",
    "Kernel",
    "Law",
    "StorageError",
    "__version__",
    "formula",
    "mean_field",
    "optimal_control",
    "read_opinions",
    "simulate",
    "sweep",
]
