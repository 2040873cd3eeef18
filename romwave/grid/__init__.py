"""Regular grids, and differences and interpolation on their staggered points."""
