"""The problem that a solver is given: its model, its initial states, and its defaults.

- `model`: the checked arguments of a solver, as one value.
- `starting` and `densities`: the initial states, from whatever the user gives.
- `defaults` and `stiffness`: the default step and window, from the problem's own scales.
- `identity`: what a result records, so that the same run can be recognised later.
"""
