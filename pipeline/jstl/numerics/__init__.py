"""Exact derivatives and a bounded Newton method, for whole batches. It knows nothing of animals.

Every array's last axis is a batch of independent problems.
"""
