"""Trajectories of a model with delays. docs/methods/delays.md explains the method.

- `past` keeps a polynomial for each step, and reads the delayed states from them.
- `dormand_prince` takes a step, and gives that polynomial.
- `vectors` keeps the tangent vectors orthogonal, together with their own past.
- `iteration` puts these into the loop of any trajectory, so the same observers serve.
"""
