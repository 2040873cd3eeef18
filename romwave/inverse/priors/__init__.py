"""Terms beside the objective, each one assumption on what media are likely."""
