"""From a design and data to the maximum of the likelihood, and the estimates that follow."""
