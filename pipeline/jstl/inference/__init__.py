"""`Histories` and a `Model`, to a `Fit`."""
