"""An earlier home of `BellmanLaw`."""

from .controllers.bellman.bellman_law import BellmanLaw
from .controllers.infinite_horizon import InfiniteHorizon

__all__ = ["BellmanLaw", "InfiniteHorizon"]
