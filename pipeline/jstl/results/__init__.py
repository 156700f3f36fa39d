"""A cube, to its performance measures, as data."""
