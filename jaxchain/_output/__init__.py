"""Datasets to files and pictures."""
