"""The version, below all that record it."""

__version__ = "0.2.0"
