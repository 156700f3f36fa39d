"""The version number of this release."""

__version__ = "3.0.0"
