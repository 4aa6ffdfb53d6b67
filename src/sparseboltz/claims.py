"""The paper's claims, under a short path."""

from .paper.claims import Claim, claims, claims_table
from .solvers.summaries import clusters, distance

__all__ = ["Claim", "claims", "claims_table", "clusters", "distance"]
