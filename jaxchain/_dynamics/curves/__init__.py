"""Curves of bifurcations in a plane of two parameters, and the points where they meet.

- Of equilibria: `field` gives the derivatives, and `problems` the equations of each kind of curve.
  `special_points` locates the points of codimension two. `of_equilibria` follows each curve once.
- Of cycles: `of_cycles` does the same, with the steps of the package `cycles`.

Both give the `BifurcationCurve` of `curve`. Throughout, `u` is a state followed by the values of
the two parameters, in the model's own units.
"""
