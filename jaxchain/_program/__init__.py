"""Trajectory programs: what one member does, written once in plain JAX."""
