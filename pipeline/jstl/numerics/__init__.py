"""Numerical methods for batches of problems. Nothing in this package knows about animals.

The main ones are automatic differentiation (`dual`), a projected Newton method (`newton`) and the
search for profile-likelihood confidence limits (`profile`). The last axis of every array is a batch
of independent problems.
"""
