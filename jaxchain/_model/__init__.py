"""Models: a pure JAX function with named states and parameters, and the files that describe one."""
