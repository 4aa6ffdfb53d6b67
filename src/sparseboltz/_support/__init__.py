"""Tools for every other folder: checks, warnings, digests, threads, files and progress bars."""
