"""The best control of the whole crowd: of its agents, or with noise of its density."""
