"""Studies that take many runs: sweeps over parameters, and refinement of the discretisation."""
