"""The solvers, which move the crowd under a law or search for its best control.

No solver knows a particular controller: it is given one, and asks it for a `Law`. `mean_field`
also takes a `CrowdFeedback`, which it calls directly.
"""
