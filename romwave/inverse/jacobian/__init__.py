"""From waves to the normal equations: columns of the Jacobian, their sketches, and products."""
