"""Maximum-likelihood inference: from `Histories` and a `Model` to a `Fit`, with its tests."""
