"""The statistics: arrays in, arrays out. docs/model.md has the formulas.

Every array's last axis is a batch of independent data sets, and the one before it is time:
k occasions, or the k - 1 intervals between them. Indices count from 0.
"""
