"""The Jolly-Seber tag-loss model of Cowen & Schwarz (2006): its likelihoods and its simulators.

docs/model.md has the formulas, and docs/bias.md has the correction for recycled animals, which lose
all their tags and are tagged as new. "The paper's model" is the case without covariates,
heterogeneity, permanent marks or re-tagging.

Everything here takes and returns arrays. The last axis of an array is a batch of independent data
sets, and the axis before it is time: the k occasions, or the k - 1 intervals between them. Indices
count from 0.
"""
