"""The pair's problem in any dimension, reduced by symmetry to three.

With the mean m = (x + y)/2 − x̂ and the half gap g = (x − y)/2, the value depends only on the
lengths a = |m| and b = |g|, and on the angle θ in [0, π/2] between their lines.
"""
