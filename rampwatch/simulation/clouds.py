"""A simulated field of clouds drifting over a plant."""

import numpy as np
from numpy.typing import ArrayLike

from rampwatch.core.arrays import Floats
from rampwatch.core.geometry import Layout

_WAVES = 160


class CloudField:
    """The clear-sky index under simulated broken cloud, at any time, the same for the same seed.

    A random field with a turbulence-like spectrum drifts with the wind and changes slowly as it goes.
    Cloud is where it passes a threshold. The sharp edges give increments their fat tails and a
    sensor its two states, and light scattered off them lifts the index over 1.
    """

    def __init__(
        self,
        layout: Layout,
        speed_ms: float = 10.0,
        from_deg: float = 250.0,
        cover: float = 0.4,
        size_m: float = 1500.0,
        seed: int = 0,
    ) -> None:
        from statistics import NormalDist

        rng = np.random.default_rng(seed)
        wavelength_m = size_m * np.geomspace(1 / 25, 6, _WAVES)
        # Waves even in log wavelength with these amplitudes have a -5/3 spectrum below the cloud size.
        amplitude = np.minimum(wavelength_m, size_m) ** (1 / 3) * np.minimum(wavelength_m / (size_m / 8), 1)
        amplitude *= np.sqrt(2 / (amplitude**2).sum())
        wave = 2 * np.pi / wavelength_m * np.exp(2j * np.pi * rng.random(_WAVES))
        towards = -speed_ms * np.exp(1j * np.radians(90 - from_deg))
        decay = rng.normal(size=_WAVES) * 0.04 * speed_ms * np.abs(wave)
        self._frequency = (wave * towards.conjugate()).real + decay
        phase = np.outer(wave.real, layout.east_m) + np.outer(wave.imag, layout.north_m)
        phase += rng.uniform(0, 2 * np.pi, (_WAVES, 1))
        self._patterns = np.concatenate([amplitude[:, None] * f(phase) for f in (np.cos, np.sin)])
        self._threshold = NormalDist().inv_cdf(1 - cover)

    def clear_sky_index(self, time_s: ArrayLike) -> Floats:
        """A row of values for each time, a column a sensor."""
        turn = np.outer(np.asarray(time_s, dtype=float), self._frequency)
        depth = np.hstack([np.cos(turn), np.sin(turn)]) @ self._patterns - self._threshold
        shade = (1 + np.tanh(depth / 0.1)) / 2
        sunny = 1 + 0.15 * np.exp(-((depth / 0.5) ** 2))
        cloudy = 0.28 + 0.2 * np.exp(-np.abs(depth))
        return sunny + shade * (cloudy - sunny)
