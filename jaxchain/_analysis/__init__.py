"""Analyses join a model, a program and the runner, and return a dataset."""
