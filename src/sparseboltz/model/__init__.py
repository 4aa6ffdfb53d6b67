"""What is solved: the model, its start, its defaults, and what makes two runs the same."""
