"""Scans and spectra: where each member settles, and what kind of motion that is."""
