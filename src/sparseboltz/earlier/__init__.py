"""Reading what earlier versions stored. No other folder knows how those versions differed.

- `runs`: checkpoints and results, with the defaults that they were made under.
- `folders`: the runs in a sweep's folder, under their old names.
- `fingerprints`: the digests by which those versions identified the user's own code.
- `imports` and `pickles`: old import paths, and the old states of pickled objects.
"""
