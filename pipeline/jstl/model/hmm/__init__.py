"""The hidden Markov engine, for any design and any data. docs/model.md has its formulas.

`layout` lists once the probabilities that a batch of histories needs. `likelihood` computes them
at given parameters. `flows` turns them into numbers of animals, which `population` adds up.
"""
