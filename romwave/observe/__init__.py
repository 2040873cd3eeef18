"""Recordings and spectra of any geometry, as data of an array of stations."""
