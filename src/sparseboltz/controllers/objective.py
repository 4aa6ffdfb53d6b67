"""What a pair minimises, and the interface of a controller."""

import dataclasses
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from .._support import checks
from ..kernels.base import BaseKernel
from .law import Law


@dataclass(frozen=True)
class Objective:
    """The pair's running cost ½|x − x̂|² + ½|y − x̂|² + γ(φ(u) + φ(v)), discounted at rate λ."""

    gamma: float = 0.3
    lam: float = 0.05
    penalty: str = "l1"
    target: Any = 0.0
    bound: float = 1.0

    def __post_init__(self) -> None:
        checks.store(
            self,
            gamma=checks.positive("gamma", self.gamma),
            lam=checks.real("lam", self.lam, 0),
            penalty=checks.choice("penalty", self.penalty, ("l1", "l2")),
            target=checks.point("target", self.target),
            bound=checks.positive("bound", self.bound),
        )

    def price(self, mean_abs: Any, mean_square: Any) -> Any:
        """The population's control cost, mean 2γφ(K/2), from the means of |K| and K²."""
        return self.gamma * (mean_abs if self.penalty == "l1" else mean_square / 4)

    @property
    def attributes(self) -> dict[str, Any]:
        """What a result records of the controller, and a checkpoint must match."""
        values = {key: v for key, v in dataclasses.asdict(self).items() if v is not None}
        values |= {key: str(v) for key, v in values.items() if isinstance(v, str)}  # no subclass
        return {"controller": type(self).__name__, **values}


class Controller(Objective):
    """An objective together with a way to turn it into a feedback law."""

    def solve(
        self,
        kernel: BaseKernel,
        dt: float = 1e-4,
        *,
        span: tuple[Any, Any] = (-1.0, 1.0),
        dimension: int = 1,
        diffusion: float = 0.0,
        walls: tuple[Any, Any] | None = None,
    ) -> Law:
        """The law for a pair with time step `dt`, whose states start within `span`.

        In more than one dimension, `span` gives two corners of a box. `diffusion` and `walls`
        are the run's. A controller of your own may leave out any of the last three arguments.
        """
        raise NotImplementedError

    def as_stored(self, parameters: Mapping[str, Any]) -> tuple[Self, str]:
        """The controller that goes on with a stored run, and what sets it apart from this one.

        The two differ only if a default has changed since the run was made.
        """
        return self, ""


def law_of(control: Controller | None, kernel: BaseKernel, dt: float, **setting: Any) -> Law:
    """The law that a solver applies. `setting` holds the keywords of `Controller.solve`."""
    dimension = setting["dimension"]
    if control is None:
        return Law(kernel, dt, dimension=dimension)
    taken = inspect.signature(control.solve).parameters
    if not any(p.kind is p.VAR_KEYWORD for p in taken.values()):
        setting = {name: value for name, value in setting.items() if name in taken}
    law = control.solve(kernel, dt, **setting)
    if law.dimension != dimension or (dimension > 1 and law.fast_path):
        raise TypeError(
            f"{type(control).__name__} has no law for {dimension} dimensions: its solve must take "
            "dimension, and return a Law with that dimension and no fast_path"
        )
    return law


def check_control(control: Any) -> Controller | None:
    if control is not None and not isinstance(control, Controller):
        raise TypeError(
            "control must be Instantaneous(), FiniteHorizon(), InfiniteHorizon() or None, "
            f"got {control!r:.60}"
        )
    return control
