"""Objectives, bases, penalties and optimisers, for any wave system."""
