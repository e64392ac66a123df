"""All equilibria of a model, with their stability."""
