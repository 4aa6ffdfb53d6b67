"""Recording a run, storing it, and describing how it ends."""
