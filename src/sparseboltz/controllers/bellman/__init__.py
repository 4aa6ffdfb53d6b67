"""The pair's Bellman equation: its scheme, policy iteration, and the ways to apply the result.

The finite and the infinite horizon share all of it.
"""
