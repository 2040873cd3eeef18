"""Which stage comes next, and why; the noise and the grid's error."""
