"""Files: results and checkpoints, which are written atomically and carry a format version,
and columns of opinions as people export them.
"""
