"""The pair's control problem in any dimension, reduced by symmetry to three variables.

Write m = (x + y)/2 − x̂ for the pair's mean, measured from the target, and g = (x − y)/2 for half
its gap. Rotations about the target change neither the motion nor the cost. So the value function
depends only on the lengths a = |m| and b = |g|, and on the angle θ in [0, π/2] between their lines.

`upwind` discretises the HJB equation in (a, b, θ), and `iteration` solves it. `minimiser` turns the
solution into a feedback, which `reduced_law` wraps as a `Law`.
"""
