"""The Binary Constrained Interaction (BCI) algorithm: random pairs, one step at a time."""
