"""The paper's claims, under a short path."""

from .paper.claims import Claim, claims, claims_table
from .results.summaries import clusters, distance

__all__ = ["Claim", "claims", "claims_table", "clusters", "distance"]
