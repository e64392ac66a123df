"""The phase plane of two states: nullclines, the direction field, equilibria, manifolds and trajectories."""
