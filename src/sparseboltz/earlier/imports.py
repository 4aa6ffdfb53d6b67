"""Where earlier versions kept things, for old imports and pickles."""

import importlib
import sys
from types import ModuleType

_HOMES = {
    "bci solvers.bci": "solvers.bci.simulation",
    "bellman": "controllers.bellman.iteration",
    "experiments": "paper.experiments",
    "instantaneous": "controllers.instantaneous",
    "meanfield solvers.meanfield": "solvers.limit.agents",
    "optimal solvers.optimal": "solvers.optimal.search",
    "optimal solvers.optimal solvers.optimal.search controllers.starts": "studies.optimum",
    "files opinions files.opinions": "surveys.opinions",
    "storage files.storage": "results.storage",
    "sweeps solvers.sweeps": "studies.sweeps",
    "user_kernel": "kernels.user",
    "solvers.summaries": "results.summaries",
    "kernels.freezing": "_compile.freezing",
    "_support.compilation": "_compile.compilation",
    "_support.vectors": "_compile.vectors",
    "controllers.bellman.law": "controllers.bellman.bellman_law",
    "controllers.bellman.scheme": "controllers.bellman.semi_lagrangian",
    "controllers.reduced.law": "controllers.reduced.reduced_law",
    "controllers.reduced.scheme": "controllers.reduced.upwind",
}
_RENAMED = {
    "controllers.bellman.scheme.Scheme": "SemiLagrangian",
    "controllers.bellman.minimiser.Landscape": "Minimiser",
    "controllers.reduced.scheme.Scheme": "Upwind",
    "controllers.reduced.iteration.Solution": "ReducedSolution",
    "controllers.reduced.minimiser.Landscape": "ReducedValue",
}


def _module(name: str) -> ModuleType:
    return importlib.import_module(f"sparseboltz.{name}".rstrip("."))


for _old in ("feedback", "infinite_horizon"):  # which were attributes of the package
    _module(_old)
for _olds, _new in _HOMES.items():
    for _old in _olds.split():
        _parent, _, _leaf = _old.rpartition(".")
        _found = sys.modules.setdefault(f"sparseboltz.{_old}", ModuleType(f"sparseboltz.{_old}"))
        vars(_found).update(vars(_module(_new)) | vars(_found))
        setattr(_module(_parent), _leaf, _found)
for _old, _new in _RENAMED.items():
    _parent, _, _leaf = _old.rpartition(".")
    setattr(_module(_parent), _leaf, getattr(_module(_parent), _new))
