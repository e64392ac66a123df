"""Newton's method for many equilibria at once."""

import numpy as np


def newton_step(
    f: np.ndarray, jacobian: np.ndarray, sizes: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A step in units of `sizes`, and the residual.

    It is damped by the squared residual (Levenberg–Marquardt), so on a line of equilibria it goes to the
    nearest point.
    """
    whole = np.where(free[:, :, None] & np.isfinite(jacobian), jacobian * sizes[:, None], 0)
    matrix = np.where(free[:, None], whole, 0)
    norm = np.maximum(abs(whole).max(axis=2), np.finfo(np.float64).tiny)
    r = np.clip(np.nan_to_num(np.where(free, f / norm, 0), nan=1e6), -1e6, 1e6)
    matrix = matrix / norm[:, :, None]
    damping = (r * r).sum(axis=1) + 1e-14
    normal = matrix.mT @ matrix + damping[:, None, None] * np.eye(f.shape[1])
    step = -np.linalg.solve(normal, matrix.mT @ r[:, :, None])[:, :, 0]
    residual = abs(r).max(axis=1)
    return np.where(residual[:, None] < 1, step, np.inf), residual
