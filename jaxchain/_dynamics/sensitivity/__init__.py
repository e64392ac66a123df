"""Which parameter matters, and by how much.

`indices` estimates that over a box of parameters, from the `outcomes` of many runs. `implicit`
gives the exact derivatives of equilibria and of their bifurcations.
"""
