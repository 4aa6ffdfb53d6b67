"""An earlier home of `Law`."""

from .controllers.law import ACTIVE, Law
from .controllers.objective import Controller, Objective

__all__ = ["ACTIVE", "Controller", "Law", "Objective"]
