"""Populations: BCI and its pairing, the mean field, optimal control, recording and sweeps.

They know the interface of a law, and take any.
"""
