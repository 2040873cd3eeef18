"""From decoded files to recordings: what their headers mean, and where the sensors stand."""
