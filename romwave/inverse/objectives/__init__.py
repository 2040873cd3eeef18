"""From simulated data to a residual: FWI, the ROM, its rivals, and bands."""
