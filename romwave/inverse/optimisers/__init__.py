"""One iteration on one stage: Gauss-Newton, or any Optax optimiser."""
