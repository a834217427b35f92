"""Normal random numbers that are correlated between sites."""

import numpy as np

from rampwatch.core.arrays import Floats


def mixing_matrix(correlation: Floats) -> Floats:
    """M such that ``independent @ M`` has this correlation between its columns.

    Sites may coincide, which rules out Cholesky. A matrix that no data could have is moved to one
    nearby by dropping its negative eigenvalues.
    """
    values, vectors = np.linalg.eigh(correlation)
    # The symmetric root is unique, so a seed gives the same draws whichever eigenvectors LAPACK picks.
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return root / np.linalg.norm(root, axis=0)
