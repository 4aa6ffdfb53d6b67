"""What every other folder leans on: checks of input, compilation, threads and progress bars.

Nothing here knows the model.
"""
