"""Finding where trajectories settle: at rest, on a cycle or a torus, in chaos, or at infinity.

A run is cut into *windows* of growing length. In each window the kernel logs the *returns*: the
state once in each oscillation, as on a Poincaré section. Each regime needs evidence of its own from
these, and a member for which there is none stays undecided.

- Running: `chunks` runs a part of an ensemble, and `schedule` and `adaptive` choose its windows. A
  `Run` advances the members, and `skipping` saves time where nothing needs to be watched.
- Judging: `classify` turns a `Window` and its `Returns` into a `Verdict`, by the rules in `rest`,
  `cycles`, `extinction`, `aperiodic`, `escape` and `heteroclinic`. `review` checks final verdicts.
  `plain_chaos` spares it the returns of most chaotic members, and `plain_maps` spares it most
  members of a map.
- Results: `spectrum` estimates the Lyapunov exponents, and a `Record` collects what is reported.

The thresholds of all the rules are in `criteria`.
"""
