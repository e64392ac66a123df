"""Branches of periodic orbits along a parameter, and their bifurcations.

- An orbit: `field` gives the equations in the coordinates of a `Family`. An `Orbit` is a piecewise
  polynomial on a `Mesh`.
- Solving: `collocation` corrects an orbit by Newton's method. Its equations are in `linearisation`,
  with one more in `conditions` if two parameters are free, and `condensation` reduces them.
  `floquet` finds an orbit's multipliers, with the linear algebra of `products`.
- A branch: `following` takes the steps, `endings` says when to stop, and `path` gives the orbits
  between the steps. In a step, the mesh moves as `sliding` says. `bifurcations` locates the special
  points.
- The diagram: `seeds` and `switching` supply first orbits, and `diagram` follows each branch once.

The thresholds are in `criteria`.
"""
