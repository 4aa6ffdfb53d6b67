"""Feedback controls for a pair of agents.

A controller is an objective that can be solved into a `Law`. The three built-in ones differ in how
far they look ahead: one step (IC), a finite horizon (FH) or an infinite one (IH).
"""
