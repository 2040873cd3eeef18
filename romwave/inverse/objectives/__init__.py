"""From simulated data to a residual: FWI, the ROM, envelopes and bands."""
