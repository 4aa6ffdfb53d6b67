"""Recording a run, storing it, and describing how it ends.

- `recording` and `frames`: the costs and the snapshots of a run, which become its Dataset.
- `storage`: results and checkpoints as files.
- `points`: selecting runs from a sweep.
- `summaries` and `clusters`: the final distance from the target, and the final clusters.
"""
