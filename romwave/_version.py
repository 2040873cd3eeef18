"""The version, below all that record it."""

__version__ = "0.1.0"
