"""The paper's ten runs, by name."""

import dataclasses
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from . import _checks, storage
from ._checks import Array
from ._threads import thread_count
from .bci import Simulation
from .feedback import Controller
from .infinite_horizon import InfiniteHorizon
from .instantaneous import Instantaneous
from .kernels import AttractionRepulsion, BaseKernel, BoundedConfidence

SCALES: dict[str, dict[str, Any]] = {
    "quick": {"n_agents": 50_000, "eps": 1e-3},
    "paper": {"n_agents": 500_000, "eps": 5e-5},
}
CONTROLLERS = {"ic": Instantaneous, "ih": InfiniteHorizon}
PENALTIES = {"l2": "ℓ2", "l1": "ℓ1"}


@dataclass(frozen=True)
class Experiment:
    """One of the paper's runs. Parameters left at None take the paper's values.

    Parameters
    ----------
    test
        1 for bounded confidence, 2 for attraction and repulsion.
    method
        ``"none"``, ``"ic"`` or ``"ih"``.
    penalty, gamma, lam, delta
        As for the controllers and `BoundedConfidence`. Test 2 has no Δ.
    """

    test: int = 1
    method: str = "none"
    penalty: str = "l1"
    gamma: float | None = None
    lam: float | None = None
    delta: float | None = None

    def __post_init__(self) -> None:
        first = _checks.whole("test", self.test, 1, 2) == 1
        _checks.choice("method", self.method, ("none", *CONTROLLERS))
        _checks.choice("penalty", self.penalty, tuple(PENALTIES))
        if self.delta is not None and not first:
            raise ValueError("delta applies to Test 1 only: Test 2's kernel has no radius")
        paper = {"gamma": 0.3, "lam": 0.05, "delta": 0.4} if first else {"gamma": 0.25, "lam": 0.1}
        _checks.store(self, **{k: v for k, v in paper.items() if getattr(self, k) is None})
        _checks.positive("gamma", self.gamma)

    @property
    def name(self) -> str:
        suffix = "free" if self.method == "none" else f"{self.method}-{self.penalty}"
        return f"test{self.test}-{suffix}"

    @property
    def label(self) -> str:
        controlled = f"{self.method.upper()} {PENALTIES[self.penalty]}"
        return "free" if self.method == "none" else controlled

    @property
    def t_final(self) -> float:
        return 40.0 if self.test == 1 else 10.0

    @property
    def kernel(self) -> BaseKernel:
        if self.delta is None:
            return AttractionRepulsion()
        return BoundedConfidence(self.delta, min(0.01, _checks.positive("delta", self.delta)))

    @property
    def control(self) -> Controller | None:
        if self.method == "none":
            return None
        return CONTROLLERS[self.method](self.gamma, self.lam, self.penalty)  # type: ignore[arg-type]

    def replace(self, **changes: Any) -> "Experiment":
        """The same run with other parameters."""
        return dataclasses.replace(self, **changes)

    def _simulation(self, **options: Any) -> Simulation:
        options = {"eps": SCALES["quick"]["eps"], "t_final": self.t_final, **options}
        options.setdefault("frames", _frames(_checks.positive("t_final", options["t_final"])))
        return Simulation(self.kernel, self.control, **{"lam": self.lam, **options})

    def run(
        self, threads: int | None = None, progress: bool | None = None, **options: Any
    ) -> xr.Dataset:
        """Simulate, by default at the quick scale. `options` are those of `simulate`."""
        saving = options.pop("checkpoint", None), options.pop("checkpoint_seconds", 30)
        return self._simulation(**options).run(threads, progress, *saving)

    def stored(self, path: Path, **options: Any) -> xr.Dataset | None:
        """The finished result at `path`, if any. Raises if it belongs to other parameters."""
        parameters = self._simulation(**options).parameters
        if not path.exists():
            return None
        run = storage.load_result(path)
        storage.check_parameters(path, run.attrs, parameters)
        return run

    def run_to_file(
        self,
        path: str | os.PathLike[str],
        *,
        force: bool = False,
        threads: int | None = None,
        checkpoint_seconds: float = 30.0,
        **options: Any,
    ) -> tuple[xr.Dataset, bool]:
        """Run with checkpoints and save; return the result, and whether it was there already.

        A file in the way that is damaged or from other parameters is an error, unless `force`.
        """
        path = Path(path)
        simulation = self._simulation(**options)
        if path.is_dir():
            raise ValueError(f"{path} is a directory; name a file, such as {path / 'run.nc'}")
        checkpoint = path.with_name(path.name + ".checkpoint")
        try:
            if (run := self.stored(path, **options)) is not None:
                return run, True
        except storage.StorageError:
            if not force:
                raise
        if force and checkpoint.exists():
            try:
                storage.load_checkpoint(checkpoint, simulation.parameters)
            except storage.StorageError:
                checkpoint.unlink()
        path.parent.mkdir(parents=True, exist_ok=True)
        run = simulation.run(threads, None, checkpoint, checkpoint_seconds)
        run.attrs.update(wall_time=simulation.wall_time, threads=thread_count(threads))
        storage.save_result(run, path)
        checkpoint.unlink()
        return run, False


def _frames(t_final: float) -> Array:
    """Frame times, five times as dense in the first tenth, where the controls do their work."""
    return t_final * np.concatenate([np.arange(100) / 1000, np.linspace(0.1, 1, 181)])


#: The paper's ten runs, from ``"test1-free"`` to ``"test2-ih-l1"``.
EXPERIMENTS = {
    experiment.name: experiment
    for test in (1, 2)
    for experiment in [
        Experiment(test),
        *(Experiment(test, method, penalty) for method in CONTROLLERS for penalty in PENALTIES),
    ]
}
