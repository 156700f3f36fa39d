"""A planned study, to its forecast bias and precision."""
