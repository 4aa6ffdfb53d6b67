"""Many runs: sweeps, and refinement."""
