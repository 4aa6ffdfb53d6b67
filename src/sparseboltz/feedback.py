"""An earlier home of `Law`."""

from .controllers.law import ACTIVE, Controller, Law, Objective

__all__ = ["ACTIVE", "Controller", "Law", "Objective"]
