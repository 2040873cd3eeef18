"""Data, a recording or spectra as observations: values, their noise, and their calibration."""
