"""The pair's Bellman equation on a line, the paper's (3.16), and its feedback (3.17).

`triangles` interpolates V, `semi_lagrangian` and `noise` discretise the equation, and `iteration`
solves it. The feedback is then computed at the pair's actual state by `minimiser` and
`fast_minimiser`, or read from a `table`. `bellman_law` wraps either as a `Law`. The finite and the
infinite horizon share all of this.
"""
