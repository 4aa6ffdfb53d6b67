"""Solvers for the limit equation, the paper's (4.23): on agents, or with noise on cells."""
