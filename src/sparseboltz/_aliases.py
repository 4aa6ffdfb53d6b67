"""The modules that held public names in version 0.1, for old imports and pickles."""

import importlib
import sys

_HOMES = {
    "bci": "solvers.bci",
    "bellman": "controllers.bellman.iteration",
    "experiments": "paper.experiments",
    "feedback": "feedback",
    "infinite_horizon": "infinite_horizon",
    "instantaneous": "controllers.instantaneous",
    "meanfield": "solvers.meanfield",
    "opinions": "files.opinions",
    "optimal": "solvers.optimal",
    "storage": "files.storage",
    "sweeps": "solvers.sweeps",
    "user_kernel": "kernels.user",
}

for _old, _new in _HOMES.items():
    _module = sys.modules[f"sparseboltz.{_old}"] = importlib.import_module(f"sparseboltz.{_new}")
    setattr(sys.modules["sparseboltz"], _old, _module)
