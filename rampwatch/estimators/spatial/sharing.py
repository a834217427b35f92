"""The sharing of capacity among sites that leaves the least fluctuation (Kim et al. 2017, section 6).

Kim proposes to maximise the variance reduction, but that is a ratio and does not favour a steady site
over a variable one. Storage has to absorb the variance of the sum, so that is minimised instead.
"""

import numpy as np

from rampwatch.core.arrays import Floats, Ints
from rampwatch.estimators.fluctuation.wavelet import WaveletStats


def daily_variance_reduction(output: Floats, shares: Floats, day: Ints) -> Floats:
    """Σ Var(wᵢdᵢ) / Var(Σ wᵢdᵢ) at the finest level, for each day that has one. Their sum is Kim's TWVR.

    ``output`` is (times, sites), and ``day`` numbers the day of each row.
    """
    stats = WaveletStats(output.shape[1], levels=1, weights=shares)
    reductions = []
    for rows in np.split(output, np.flatnonzero(np.diff(day)) + 1):
        stats.reset()
        stats.update(rows)
        reductions.append(stats.reduction[0])
    return np.array([reduction for reduction in reductions if not np.isnan(reduction)])


def fluctuation_covariance(details: Floats) -> Floats:
    """The uncentred covariance of wavelet coefficients, (times, sites), with NaN for a gap.

    Each site is scaled by its own count, which keeps the matrix positive semi-definite despite gaps.
    """
    present = ~np.isnan(details)
    scaled = np.where(present, details, 0) / np.sqrt(np.maximum(present.sum(axis=0), 1))
    return scaled.T @ scaled


def least_variance_shares(covariance: Floats, cap: float | Floats = 1.0) -> Floats:
    """The shares w, from 0 to ``cap`` and summing to 1, that minimise Var(Σ wᵢdᵢ).

    Accelerated projected gradient, which needs only products with the matrix and so copes with
    thousands of sites. It stops once the variance is provably within a millionth of the least, or
    after 3,000 steps.

    Parameters
    ----------
    covariance
        The covariance of the sites' fluctuations d per unit of capacity, (sites, sites).
    cap
        The largest share of a site, from 0 to 1; one for all, or one for each.

    References
    ----------
    Kim et al. 2017, Impact of short-term variations in the generation output of geographically dispersed PV
    systems, section 6.

    Examples
    --------
    >>> import numpy as np
    >>> least_variance_shares(np.diag([1.0, 3.0])).round(2).tolist()
    [0.75, 0.25]
    """
    caps = np.broadcast_to(np.asarray(cap, dtype=float), len(covariance))
    if caps.sum() < 1 - 1e-9:
        raise ValueError(f"the caps add up to {caps.sum():.3g}, so they can't hold all the capacity")
    shares = ahead = _project(np.zeros(len(caps)), caps)
    # Shares move only in directions that sum to zero, where the fluctuation common to all sites is absent.
    centred = covariance - covariance.mean(axis=0) - covariance.mean(axis=1)[:, None] + covariance.mean()
    steepest = float(np.linalg.eigvalsh(centred)[-1])
    if steepest <= 1e-14 * np.trace(covariance):
        return shares
    run = 0
    for iteration in range(3000):
        previous, shares = shares, _project(ahead - covariance @ ahead / steepest, caps)
        run = 0 if (ahead - shares) @ (shares - previous) > 0 else run + 1
        ahead = shares + run / (run + 3) * (shares - previous)
        if iteration % 20 == 0 and _is_least(covariance @ shares, shares, caps):
            break
    return shares


def _is_least(gradient: Floats, shares: Floats, caps: Floats) -> bool:
    """Whether the duality gap, taken at the best vertex of the feasible set, is negligible."""
    order = np.argsort(gradient)
    corner = np.diff(np.minimum(np.cumsum(caps[order]), 1), prepend=0)
    variance = gradient @ shares
    return bool(2 * (variance - gradient[order] @ corner) <= 1e-6 * variance)


def _project(point: Floats, caps: Floats) -> Floats:
    """The nearest shares within the caps that sum to 1: clip(point + shift), for the right shift."""
    bends = np.concatenate([-point, caps - point])
    order = np.argsort(bends)
    slopes = np.cumsum(np.where(order < len(point), 1, -1))
    totals = np.concatenate([[0], np.cumsum(slopes[:-1] * np.diff(bends[order]))])
    return np.clip(point + np.interp(1, totals, bends[order]), 0, caps)
