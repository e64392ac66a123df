"""Checks of candidate functions for the theorems on global stability."""
