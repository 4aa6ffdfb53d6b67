"""Sparse feedback control of many agents, by binary interactions."""

from . import _aliases as _aliases
from ._support.accuracy import AccuracyWarning
from ._support.compilation import formula
from ._version import __version__
from .controllers.bellman.iteration import ConvergenceError
from .controllers.finite_horizon import FiniteHorizon
from .controllers.infinite_horizon import InfiniteHorizon
from .controllers.instantaneous import Instantaneous
from .controllers.law import FastPath, Law
from .controllers.objective import Controller
from .controllers.replay import replay
from .files.opinions import read_opinions
from .files.storage import StorageError, load, save
from .kernels.builtin import AttractionRepulsion, BoundedConfidence, Constant
from .kernels.user import Kernel, RadialKernel
from .paper.experiments import EXPERIMENTS, Experiment
from .solvers.bci import simulate
from .solvers.meanfield import mean_field
from .solvers.optimal import optimal_control
from .solvers.refinement import refine
from .solvers.summaries import clusters, distance
from .solvers.sweeps import sweep

__all__ = [
    "EXPERIMENTS",
    "AccuracyWarning",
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
    "RadialKernel",
    "StorageError",
    "__version__",
    "clusters",
    "distance",
    "formula",
    "load",
    "mean_field",
    "optimal_control",
    "read_opinions",
    "refine",
    "replay",
    "save",
    "simulate",
    "sweep",
]
