"""Basins of attraction: attractors are found on a sample, and the other starts are captured in the kernel."""
