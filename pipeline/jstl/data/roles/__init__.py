"""Making the plan: which column is what, and why."""
