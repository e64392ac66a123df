"""The diffrax engine: diffrax's own solvers under `vmap`, on any JAX device."""
