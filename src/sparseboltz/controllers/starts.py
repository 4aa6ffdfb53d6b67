"""The feedbacks from which a search for the best control starts."""

from .infinite_horizon import InfiniteHorizon
from .instantaneous import Instantaneous
from .objective import Controller, Objective


def feedbacks(objective: Objective) -> dict[str, Controller]:
    """The paper's controllers for this objective, by name. IH needs a discount."""
    kinds = {"IC": Instantaneous, **({"IH": InfiniteHorizon} if objective.lam > 0 else {})}
    return {name: kind(**objective.prices) for name, kind in kinds.items()}
