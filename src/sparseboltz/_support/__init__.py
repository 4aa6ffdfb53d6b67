"""What every other folder leans on: checks, warnings, threads, atomic files and progress bars."""
