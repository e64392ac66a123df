"""The benchmark of a model: both engines beside other solvers, at equal error."""
