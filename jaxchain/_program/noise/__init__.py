"""Paths of a model with noise. docs/methods/noise.md explains the method.

- `program` declares a path's arrays, and `iteration` is the body of its loop.
- `random` draws the numbers, and `brownian` makes the increments of a step from them.
- `scheme` takes the step with the model's `coefficients`.
- `crossings` carries out the events in it.
"""
