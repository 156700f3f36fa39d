"""The hidden Markov engine, which takes any design and any data. docs/model.md has its formulas.

`layout` lists the distinct probabilities that a batch of histories needs, with the help of the
prefix trees in `paths`. `likelihood` computes those probabilities by the forward algorithm. `flows`
turns them into numbers of animals, and `population` adds these up into Horvitz-Thompson estimates.
`group` presents all of this to `engine.py`.
"""
