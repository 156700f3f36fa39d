"""The history engine, for models and data whose counts are not sufficient.

All distinct histories move together through the forward algorithm, along the last axis.
"""
