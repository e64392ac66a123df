"""Ensembles of paths with noise.

`paths` starts and advances them, and `step_choice` chooses their step and checks it. `stationarity`
finds how long they take to forget their start, and `summaries` reduces them block by block.
"""
