"""A study's analyses: what each one fits, and the loop that fits them to simulated replicates."""
