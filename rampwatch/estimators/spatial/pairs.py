"""Which pairs of sensors are correlated, and how they are binned by distance and azimuth."""

import numpy as np

from rampwatch.core.arrays import Bools, Floats, Ints
from rampwatch.core.geometry import Layout

DEFAULT_BUDGET = 2_000_000
# Up to this many pairs, each is a cell of its own, so that fits see every pair.
_SINGLE_CELLS = 1500
_CELLS_PER_AZIMUTH_BIN = 3
_SAMPLED_PER_SENSOR = 20
_MAX_CANDIDATES = 4_000_000


class Pairs:
    """The pairs of a layout, sorted into bins and, within those, into finer cells.

    Up to ``budget`` pairs, all are used (``dense``), in the order of ``numpy.triu_indices``. Above it,
    the nearest distance bins are used whole and the others by a random sample of equal size. With a
    ``reference``, only that sensor's pairs are used. A pair with an unknown position is in no cell.
    """

    def __init__(
        self,
        layout: Layout,
        azimuth_bin_deg: float = 45,
        distance_bin_m: float = 100,
        budget: int = DEFAULT_BUDGET,
        reference: int | None = None,
        seed: int = 0,
    ) -> None:
        self._layout, self._azimuth_bin_deg, self._distance_bin_m = layout, azimuth_bin_deg, distance_bin_m
        self._azimuth_bins = int(np.ceil(180 / azimuth_bin_deg))
        self.sensors = n = len(layout)
        self.dense = reference is None and n * (n - 1) // 2 <= budget
        whole_below_m = np.inf
        if reference is not None:
            first, second = np.full(n - 1, reference), np.delete(np.arange(n), reference)
        elif self.dense:
            first, second = np.triu_indices(n, 1)
        else:
            size = min(budget, _SAMPLED_PER_SENSOR * max(n, 2000))
            first, second, whole_below_m = self._sample(size, np.random.default_rng(seed))
        self.first, self.second = first.astype(np.int32), second.astype(np.int32)

        distance, azimuth = layout.separation(first, second)
        placed = np.flatnonzero(np.isfinite(distance))
        distance, azimuth = distance[placed], azimuth[placed]
        keys = self._bin_keys(distance, azimuth)
        if len(placed) <= _SINGLE_CELLS:
            cell = example = np.arange(len(placed))
        else:
            part = (azimuth % azimuth_bin_deg / azimuth_bin_deg * _CELLS_PER_AZIMUTH_BIN).astype(np.int64)
            _, example, cell = np.unique(
                keys * _CELLS_PER_AZIMUTH_BIN + part, return_index=True, return_inverse=True
            )
        self.cell = np.full(len(first), -1, dtype=np.int32)
        """Each pair's cell; -1 if its position is unknown."""
        self.cell[placed] = cell
        members = np.bincount(cell)
        self.cell_distance_m: Floats = np.bincount(cell, distance) / members
        self.cell_azimuth_deg: Floats = np.bincount(cell, azimuth) / members
        bins, self.cell_bin = np.unique(keys[example], return_inverse=True)
        self.bin_distance_m: Floats = np.multiply(bins // self._azimuth_bins, float(distance_bin_m))
        self.bin_azimuth_deg: Floats = np.multiply(bins % self._azimuth_bins, float(azimuth_bin_deg))
        self.bin_is_sampled: Bools = self.bin_distance_m >= whole_below_m

    def __len__(self) -> int:
        return len(self.first)

    def _bin_keys(self, distance_m: Floats, azimuth_deg: Floats) -> Ints:
        ring = np.floor(distance_m / self._distance_bin_m).astype(np.int64)
        return ring * self._azimuth_bins + np.floor(azimuth_deg / self._azimuth_bin_deg).astype(np.int64)

    def _sample(self, size: int, rng: np.random.Generator) -> tuple[Ints, Ints, float]:
        """About ``size`` pairs, and the distance under which none was left out."""
        from scipy.spatial import KDTree

        layout, n = self._layout, len(self._layout)
        placed = np.flatnonzero(np.isfinite(layout.east_m + layout.north_m))
        if len(placed) < 2:
            return placed[:0], placed[:0], np.inf
        tree = KDTree(np.column_stack([layout.east_m, layout.north_m])[placed])

        # A random sample would miss the few near pairs, so they are all taken, up to half of the sample.
        def within(rings: int) -> int:
            return (tree.count_neighbors(tree, rings * self._distance_bin_m) - len(placed)) // 2

        rings = 0
        while rings < 2**20 and within(max(2 * rings, 1)) <= size // 2:
            rings = max(2 * rings, 1)
        whole_below_m = rings * self._distance_bin_m
        near = np.empty((0, 2), dtype=np.int64)
        if rings or within(1) <= 10 * size:
            # The margin covers the difference between the plane and the globe.
            near = placed[
                tree.query_pairs(1.05 * max(rings, 1) * self._distance_bin_m, output_type="ndarray")
            ]
            near = near[layout.separation(*near.T)[0] < max(rings, 1) * self._distance_bin_m]
        drawn = rng.choice(placed, (min(10 * size, _MAX_CANDIDATES), 2))
        drawn = np.concatenate([near, np.sort(drawn[drawn[:, 0] != drawn[:, 1]], axis=1)])
        codes = np.sort(drawn[:, 0] * n + drawn[:, 1])
        first, second = np.divmod(rng.permutation(codes[np.diff(codes, prepend=-1) > 0]), n)

        distance, azimuth = layout.separation(first, second)
        keep = distance < whole_below_m
        far = np.flatnonzero(~keep)
        keys = self._bin_keys(distance[far], azimuth[far])
        order = np.argsort(keys, kind="stable")
        _, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
        rank = np.arange(len(far)) - np.repeat(starts, counts)
        # Lowest ranks first: every bin gets the same number, as far as it has that many.
        keep[far[order[np.argsort(rank, kind="stable")[: size - keep.sum()]]]] = True
        first, second = np.divmod(np.sort(first[keep] * n + second[keep]), n)
        return first, second, whole_below_m
