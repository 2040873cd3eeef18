"""Studies of accuracy: the paper's experiments, and what lies beyond them."""
