"""From data matrices to Gramians, factor and propagator. Nothing here knows of grids or waves."""
