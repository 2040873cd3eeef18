"""What is measured: sensors, pulses, surveys and their data."""
