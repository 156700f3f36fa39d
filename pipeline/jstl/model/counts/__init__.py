"""The count engine, which fits the paper's model quickly from its sufficient statistics.

`likelihood` evaluates the log-likelihood from the m-array. `population` derives the numbers of
animals, and `recycling` gives their correction. `group` presents these to `engine.py`.
"""
