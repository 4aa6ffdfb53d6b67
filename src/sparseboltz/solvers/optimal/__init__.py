"""The search for the control of the whole crowd that minimises the paper's cost (4.18).

Without noise the unknown is each agent's control at each step; with noise, it is the control in
each cell at each step. Such an array of controls is called a plan. `search` is the way in.
"""
