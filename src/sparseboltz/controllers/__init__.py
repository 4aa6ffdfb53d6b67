"""Feedbacks for a pair. A controller is an objective that can be solved into a `Law`:
for the next step, for a finite horizon or for an infinite one.
"""
