"""The pair's step without control, which laws and solvers share."""

from .._compile.compilation import formula
from .._compile.vectors import State


@formula
def free_states(x: State, y: State, pull: float, pull_back: float) -> tuple[State, State]:
    """Return the pair's next states under the paper's (3.12), without the control's term Δt·u.

    `pull` is εP(x, y) and `pull_back` is εP(y, x), where ε = Δt/2. Each is the share of the gap by
    which that agent moves towards the other.
    """
    return x + pull * (y - x), y - pull_back * (y - x)
