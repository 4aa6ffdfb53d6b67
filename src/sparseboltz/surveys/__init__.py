"""Reading opinions from the files that people have."""
