"""From recorded traces to data matrices."""
