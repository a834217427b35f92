"""Pearson's r and the spread of the difference for many pairs, each over the rows both sensors have.

All pairs come from running sums, tile by tile so that the work stays in the cache: products through
BLAS, and the sums that depend on the partner's gaps through the list of those gaps. Sums can cancel,
so each sensor's ``mass``, the total of its squares, bounds their rounding error. A pair whose result is not
far above that bound is computed again directly.
"""

import math
from collections.abc import Callable

import numba
import numpy as np

from rampwatch.core.arrays import Floats

MIN_COMMON = 3
_TILE = 40
# Rounding is about 1e-16 of the mass, so a sum of squares above this share of it is good to 1e-9.
_TRUSTED = 1e-7
# A variance under this share of the mean square is the rounding error of a constant series.
_RESIDUE = 1e-22
_FAST = {"reassoc", "contract"}


@numba.njit(cache=True, nogil=True, fastmath=_FAST, error_model="numpy")
def _direct(series: Floats, first: np.ndarray, second: np.ndarray, r: Floats, sigma: Floats) -> None:
    ticks = series.shape[1]
    # Both are NaN for a series with a gap, whose mean depends on its partner.
    means, squares = np.zeros(len(series)), np.zeros(len(series))
    for s in range(len(series)):
        total = spread = 0.0
        for t in range(ticks):
            total += series[s, t]
        mean = total / ticks
        for t in range(ticks):
            spread += (series[s, t] - mean) * (series[s, t] - mean)
        means[s], squares[s] = mean, spread
    for p in range(len(first)):
        a, b = np.uint64(first[p]), np.uint64(second[p])
        n, mean_a, mean_b, aa, bb = float(ticks), means[a], means[b], squares[a], squares[b]
        ab = apart = 0.0
        if math.isnan(mean_a + mean_b):
            n = mean_a = mean_b = aa = bb = 0.0
            for t in range(ticks):
                both = not math.isnan(series[a, t] + series[b, t])
                n += 1.0 if both else 0.0
                mean_a += series[a, t] if both else 0.0
                mean_b += series[b, t] if both else 0.0
            mean_a, mean_b = mean_a / n, mean_b / n
            for t in range(ticks):
                both = not math.isnan(series[a, t] + series[b, t])
                da = series[a, t] - mean_a if both else 0.0
                db = series[b, t] - mean_b if both else 0.0
                aa += da * da
                bb += db * db
                ab += da * db
                apart += (da - db) * (da - db)
        else:
            for t in range(ticks):
                da, db = series[a, t] - mean_a, series[b, t] - mean_b
                ab += da * db
                apart += (da - db) * (da - db)
        r[p] = sigma[p] = math.nan
        if n >= MIN_COMMON:
            sigma[p] = math.sqrt(apart / (n - 1))
            if aa > _RESIDUE * n * mean_a * mean_a and bb > _RESIDUE * n * mean_b * mean_b:
                r[p] = min(max(ab / math.sqrt(aa * bb), -1.0), 1.0)


def listed_pairs(rows: Floats, first: np.ndarray, second: np.ndarray) -> tuple[Floats, Floats]:
    """r and sigma of the listed pairs of columns, directly in two passes."""
    r, sigma = np.empty(len(first)), np.empty(len(first))
    _direct(np.ascontiguousarray(rows.T), np.asarray(first, np.int32), np.asarray(second, np.int32), r, sigma)
    return r, sigma


@numba.njit(cache=True, nogil=True)
def _arrange(
    rows: Floats, sign: Floats, x: Floats, terms: Floats, lists: np.ndarray, used: np.ndarray
) -> None:
    """Split the rows into tiles, and list each sensor's missing rows or, if fewer, its present ones.

    ``x[0]`` holds the values and ``x[1]`` sign times those, with 0 where missing.
    ``terms[tile, t]`` holds sign times x, x² and 1 where present; its last row is their total.
    ``used`` is the list's length: negative for missing rows, and one more than it for present rows.
    """
    count, sensors = rows.shape
    width = x.shape[3]
    padded = np.full(len(terms) * width, np.nan)
    terms[:, count] = 0.0
    for t in range(count):
        row, factor = rows[t], sign[t]
        for s in range(sensors):
            padded[s] = row[s]
        for s in range(sensors):
            if math.isnan(row[s]):
                lists[s, -used[s]] = t
                used[s] -= 1
        for tile in range(len(terms)):
            source, plain, signed = padded[tile * width :], x[0, tile, t], x[1, tile, t]
            term, total = terms[tile, t], terms[tile, count]
            squares, ones = term[width:], term[2 * width :]
            for i in range(width):
                plain[i] = 0.0 if math.isnan(source[i]) else source[i]
                ones[i] = 0.0 if math.isnan(source[i]) else factor
            for i in range(width):
                signed[i] = term[i] = factor * plain[i]
                squares[i] = factor * plain[i] * plain[i]
            for k in range(3 * width):
                total[k] += term[k]
    for s in range(sensors):
        if -2 * used[s] > count:
            used[s] = 1
            for t in range(count):
                if not math.isnan(rows[t, s]):
                    lists[s, used[s] - 1] = t
                    used[s] += 1


@numba.njit(cache=True, nogil=True, fastmath=_FAST)
def _add_masked(terms: Floats, lists: np.ndarray, used: np.ndarray, out: Floats) -> None:
    """Add to ``out[j]`` the terms of one tile over the rows that sensor ``j`` of another has."""
    total = terms[len(terms) - 1]
    for j in range(len(used)):
        target = out[j]
        if used[j] <= 0:
            for k in range(len(target)):
                target[k] += total[k]
        factor = -1.0 if used[j] <= 0 else 1.0
        for entry in range(-used[j] if used[j] <= 0 else used[j] - 1):
            source = terms[lists[j, entry]]
            for k in range(len(target)):
                target[k] += factor * source[k]


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _finish(
    products: Floats, by_i: Floats, by_j: Floats, mass: Floats, i0: int, j0: int, r: Floats, sigma: Floats
) -> int:
    """One tile's results. A doubtful pair gets sigma = -1; returns how many there are."""
    sensors, width, doubtful = len(mass), len(products), 0
    sum_i, square_i, row_r, row_sigma = np.empty(width), np.empty(width), np.empty(width), np.empty(width)
    stop = min(width, sensors - j0)
    for i in range(min(width, sensors - i0)):
        start = i + 1 if i0 == j0 else 0
        for j in range(stop):
            sum_i[j], square_i[j] = by_j[j, np.uint64(i)], by_j[j, np.uint64(width + i)]
        doubt_i, mass_j, product = _TRUSTED * mass[i0 + i], mass[j0:], products[i]
        sum_j, square_j, common = by_i[i], by_i[i, width:], by_i[i, 2 * width :]
        for j in range(stop):
            n, doubt_j = common[j], _TRUSTED * mass_j[j]
            share = 1 / n
            ii = square_i[j] - sum_i[j] * sum_i[j] * share
            jj = square_j[j] - sum_j[j] * sum_j[j] * share
            ij = product[j] - sum_i[j] * sum_j[j] * share
            apart = ii + jj - 2 * ij
            sure = (ii >= doubt_i) & (jj >= doubt_j) & (apart >= doubt_i + doubt_j)
            coefficient, spread = ij / math.sqrt(ii * jj), math.sqrt(apart / (n - 1))
            row_r[j] = min(max(coefficient, -1.0), 1.0) if n >= MIN_COMMON else math.nan
            row_sigma[j] = (spread if sure else -1.0) if n >= MIN_COMMON else math.nan
        a = i0 + i
        offset = a * sensors - a * (a + 1) // 2 - a - 1 + j0
        # Slices from 0 spare the check for negative indices, which would stop the loop from vectorising.
        to_r, to_sigma, from_r, from_sigma = (
            r[offset + start :],
            sigma[offset + start :],
            row_r[start:],
            row_sigma[start:],
        )
        for j in range(stop - start):
            to_r[j], to_sigma[j] = from_r[j], from_sigma[j]
            doubtful += from_sigma[j] < 0
    return doubtful


@numba.njit(cache=True, nogil=True)
def _all_tiles(
    x: Floats,
    signed: Floats,
    terms: Floats,
    lists: np.ndarray,
    used: np.ndarray,
    mass: Floats,
    products: Floats,
    by_i: Floats,
    by_j: Floats,
    fresh: bool,
    r: Floats,
    sigma: Floats,
) -> int:
    width, slot, doubtful = x.shape[2], 0, 0
    for a in range(len(x)):
        for b in range(a, len(x)):
            i0, j0 = a * width, b * width
            if fresh:
                products[slot].fill(0.0)
                by_i[slot].fill(0.0)
                by_j[slot].fill(0.0)
            block, target = np.dot(signed[a].T, x[b]).ravel(), products[slot].ravel()
            for k in range(len(block)):
                target[k] += block[k]
            _add_masked(terms[b], lists[i0:], used[i0 : i0 + width], by_i[slot])
            _add_masked(terms[a], lists[j0:], used[j0 : j0 + width], by_j[slot])
            doubtful += _finish(products[slot], by_i[slot], by_j[slot], mass, i0, j0, r, sigma)
            slot = (slot + 1) % len(products)
    return doubtful


@numba.njit(cache=True, nogil=True)
def _squares(rows: Floats) -> Floats:
    """Each column's sum of squares."""
    sums = np.zeros(rows.shape[1])
    for t in range(len(rows)):
        for i in range(len(sums)):
            square = rows[t, i] * rows[t, i]
            sums[i] += 0.0 if math.isnan(square) else square
    return sums


class PairSums:
    """Sums for all pairs of ``sensors``. With ``keep`` they are stored, so that ``slide`` can update them."""

    def __init__(self, sensors: int, keep: bool) -> None:
        self._tiles = -(-sensors // _TILE)
        self._width = width = 8 * -(-sensors // (8 * self._tiles))
        slots = self._tiles * (self._tiles + 1) // 2 if keep else 1
        self._sums = [np.empty((slots, width, k * width)) for k in (1, 3, 2)]
        self._mass, self._inside = np.zeros((2, sensors))

    def restart(self, window: Floats) -> tuple[Floats, Floats]:
        """r and sigma over the rows of ``window``, in the order of ``numpy.triu_indices``."""
        self._mass = _squares(window)
        self._inside = self._mass.copy()
        return self._sweep(window, np.ones(len(window)), lambda: window, fresh=True)

    def slide(
        self, entering: Floats, leaving: Floats, window: Callable[[], Floats]
    ) -> tuple[Floats, Floats] | None:
        """r and sigma after rows have entered and left; None if rounding calls for a ``restart``.

        ``window`` gives the rows now inside, in any order.
        """
        gained, lost = _squares(entering), _squares(leaving)
        self._mass += gained + lost
        self._inside += gained - lost
        if not np.all(self._inside >= 100 * _TRUSTED * self._mass):
            return None
        sign = np.repeat([1.0, -1.0], [len(entering), len(leaving)])
        return self._sweep(np.concatenate([entering, leaving]), sign, window, fresh=False)

    def _sweep(
        self, rows: Floats, sign: Floats, window: Callable[[], Floats], fresh: bool
    ) -> tuple[Floats, Floats]:
        count, sensors = rows.shape
        x = np.empty((2, self._tiles, count, self._width))
        terms = np.empty((self._tiles, count + 1, 3 * self._width))
        lists, used = np.empty((sensors, count), dtype=np.int32), np.zeros(sensors, dtype=np.int32)
        _arrange(rows, sign, x, terms, lists, used)
        r, sigma = np.empty((2, sensors * (sensors - 1) // 2))
        products, by_i, by_j = self._sums
        if _all_tiles(x[0], x[1], terms, lists, used, self._mass, products, by_i, by_j, fresh, r, sigma):
            doubtful = np.flatnonzero(sigma < 0)
            starts = np.append(0, np.cumsum(np.arange(sensors - 1, 0, -1)))
            first = np.searchsorted(starts, doubtful, side="right") - 1
            r[doubtful], sigma[doubtful] = listed_pairs(window(), first, doubtful - starts[first] + first + 1)
        return r, sigma


@numba.njit(cache=True, nogil=True)
def group_means(
    cell: np.ndarray,
    cell_bin: np.ndarray,
    r: Floats,
    sigma: Floats,
    cell_places: Floats,
    bin_places: Floats,
    bin_is_sampled: np.ndarray,
) -> tuple[Floats, Floats]:
    """``cell_means`` of the cells and of the bins, whose places are rows of distance and azimuth."""
    by_cell, by_bin = np.zeros((len(cell_bin), 6)), np.zeros((len(bin_is_sampled), 6))
    cell_is_sampled = np.empty(len(cell_bin), dtype=np.bool_)
    for p in range(len(cell)):
        spread, coefficient = sigma[p], r[p]
        if cell[p] >= 0 and not math.isnan(spread):
            c = np.uint64(cell[p])
            by_cell[c, 3] += 1
            by_cell[c, 4] += spread
            by_cell[c, 5] += spread * spread
            if not math.isnan(coefficient):
                by_cell[c, 0] += 1
                by_cell[c, 1] += coefficient
                by_cell[c, 2] += coefficient * coefficient
    for k in range(len(by_cell)):
        cell_is_sampled[k] = bin_is_sampled[cell_bin[k]]
        for column in range(6):
            by_bin[cell_bin[k], column] += by_cell[k, column]
    return (
        cell_means(cell_places[0], cell_places[1], by_cell, cell_is_sampled),
        cell_means(bin_places[0], bin_places[1], by_bin, bin_is_sampled),
    )


@numba.njit(cache=True, nogil=True, error_model="numpy")
def cell_means(distance_m: Floats, azimuth_deg: Floats, sums: Floats, sampled: np.ndarray) -> Floats:
    """The fields of ``PairCells`` as rows, for the groups that have a pair.

    A group's ``sums`` are the count, sum and sum of squares of r where defined, and then of sigma.
    """
    out, kept = np.empty((7, len(sums))), 0
    for g in range(len(sums)):
        if sums[g, 3] > 0:
            out[0, kept], out[1, kept], out[4, kept] = distance_m[g], azimuth_deg[g], sums[g, 3]
            for k in range(2):
                count = sums[g, 3 * k]
                out[2 + k, kept] = mean = sums[g, 3 * k + 1] / count
                variance = max(sums[g, 3 * k + 2] / count - mean * mean, 0.0)
                out[5 + k, kept] = math.sqrt(variance / (count - 1)) if sampled[g] and count > 1 else math.nan
            kept += 1
    return out[:, :kept]
