"""From a user's words and formulas, and a data set's covariates, to a model's design matrices."""
