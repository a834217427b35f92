"""The beta distribution as a model of normalised power (Früh 2015, section 2.4)."""

import math

import numpy as np
from numpy.typing import ArrayLike

# The density diverges at 0 and 1 when a parameter is under 1, so the ends are moved inwards.
CLIP = 1e-6
# Beyond this β1 + β2 the likelihood is flat to rounding, and the moments are the better estimate.
_NEARLY_GAUSSIAN = 1e7


def fit_beta(values: ArrayLike, clip: float = CLIP) -> tuple[float, float]:
    """Fit a beta distribution to normalised power, by maximum likelihood.

    Parameters
    ----------
    values
        Power as a share of rated, from 0 to 1. NaN is ignored.
    clip
        Values are clipped to [clip, 1 − clip], since the density may diverge at the ends.

    Returns
    -------
    The shape parameters (β1, β2); NaN if the values don't vary.

    References
    ----------
    Früh 2015, From local wind energy resource to national wind power production, section 2.4.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> [round(shape) for shape in fit_beta(rng.beta(2, 5, 10_000))]
    [2, 5]
    """
    x = np.asarray(values, dtype=float).ravel()
    x = np.clip(x[~np.isnan(x)], clip, 1 - clip)
    if x.size < 2 or np.ptp(x) < 1e-12:
        return math.nan, math.nan
    mean = float(x.mean())
    total = mean * (1 - mean) / float(x.var()) - 1
    a, b = mean * total, (1 - mean) * total
    if total > _NEARLY_GAUSSIAN:
        return a, b
    return _maximise(a, b, float(np.log(x).mean()), float(np.log1p(-x).mean()))


def _maximise(a: float, b: float, mean_log: float, mean_log_rest: float) -> tuple[float, float]:
    """Newton's method on the log-likelihood, which is concave, from the start (a, b)."""
    from scipy.special import digamma, zeta

    for _ in range(200):
        psi_a, psi_b, psi_sum = digamma((a, b, a + b)).tolist()
        # ζ(2, x) is the trigamma function.
        curve_a, curve_b, curve_sum = zeta(2, (a, b, a + b)).tolist()
        slope_a, slope_b = mean_log - psi_a + psi_sum, mean_log_rest - psi_b + psi_sum
        determinant = curve_a * curve_b - curve_sum * (curve_a + curve_b)
        step_a = ((curve_b - curve_sum) * slope_a + curve_sum * slope_b) / determinant
        step_b = ((curve_a - curve_sum) * slope_b + curve_sum * slope_a) / determinant
        # No step takes more than half of a parameter away, so both stay positive.
        damping = max(1.0, -2 * step_a / a, -2 * step_b / b)
        a, b = a + step_a / damping, b + step_b / damping
        if abs(step_a) < 1e-7 * a and abs(step_b) < 1e-7 * b:
            break
    return a, b
