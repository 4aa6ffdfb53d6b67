"""The limit equation: on agents, or with noise on cells."""
