"""Two-way clustered variances, from those by each way and by their intersection."""

import numpy as np

from clusternp._typing import Floats


def variance(first: Floats, second: Floats, both: Floats) -> Floats:
    """Return the largest of the usual two-way variance and the two one-way ones."""
    return np.maximum(first + second - both, np.maximum(first, second))


def covariance(first: Floats, second: Floats, both: Floats) -> Floats:
    """Return `variance` on the diagonal, with the correlations of the usual two-way covariance.

    That need not be a covariance at all, so its negative eigenvalues are set to zero.
    """
    se = np.sqrt(variance(*map(np.diag, (first, second, both))))
    usual = np.where(np.outer(se > 0, se > 0), first + second - both, 0)
    values, vectors = np.linalg.eigh(usual)
    root = vectors * np.sqrt(values.clip(min=0))
    length = np.linalg.norm(root, axis=1)
    root *= (se / np.where(length > 0, length, np.inf))[:, None]
    found = root @ root.T
    np.fill_diagonal(found, se**2)
    return found
