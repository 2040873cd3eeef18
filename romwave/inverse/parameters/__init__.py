"""From unknowns to a medium: bases, regions, bounds and penalties."""
