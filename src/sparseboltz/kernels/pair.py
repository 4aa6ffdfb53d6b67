"""The pair's step without control, which laws and solvers share."""

from .._compile.compilation import formula
from .._compile.vectors import State


@formula
def free_states(x: State, y: State, pull: float, pull_back: float) -> tuple[State, State]:
    """The pair after a step without control, from εP(x, y) and εP(y, x)."""
    return x + pull * (y - x), y - pull_back * (y - x)
