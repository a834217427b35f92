"""Lossless compression of readings."""

import zlib

import msgspec
import numpy as np

from rampwatch.core.arrays import Bools, Floats

_ABSENT, _DECIMAL, _OTHER = range(3)
_SCALES = (1.0, 10.0, 100.0, 1e3, 1e4, 1e5, 1e6)
_SAMPLE = 2000
_LARGEST = 2.0**52


def _as_whole(values: Floats, scale: float) -> tuple[Floats, Bools]:
    """The values times ``scale``, and which of them that gives back exactly."""
    whole = np.rint(np.clip(values, -_LARGEST, _LARGEST) * scale)
    return whole, (whole / scale == values) & (np.abs(whole) < _LARGEST)


def _best_scale(values: Floats) -> float:
    """A further decimal costs every value over 3 bits, and a value that does not fit costs about 50."""
    sample = values[:: len(values) // _SAMPLE + 1]
    bits = [3.3 * k * len(sample) - 50 * _as_whole(sample, scale)[1].sum() for k, scale in enumerate(_SCALES)]
    return _SCALES[int(np.argmin(bits))]


def _by_byte(numbers: np.ndarray) -> list[bytes]:
    """Of eight-byte numbers, all first bytes, then all second ones: the high ones hardly vary."""
    planes = [plane.tobytes() if plane.any() else b"" for plane in numbers.view(np.uint8).reshape(-1, 8).T]
    return [plane and zlib.compress(plane, 1) for plane in planes]


def _from_bytes(planes: list[bytes], count: int, dtype: str) -> np.ndarray:
    numbers = np.zeros((count, 8), np.uint8)
    for k, plane in enumerate(planes):
        if plane:
            numbers[:, k] = np.frombuffer(zlib.decompress(plane), np.uint8)
    return numbers.view(dtype).ravel()


def pack(values: Floats) -> bytes:
    """A (ticks, series) array, NaN where there is no reading.

    Devices send few decimals, and a reading is near the one before it. So most are kept as whole steps.
    """
    flat = values.T.ravel()
    present = ~np.isnan(flat)
    readings = flat[present]
    scale = _best_scale(readings)
    whole, fits = _as_whole(readings, scale)
    kinds = np.full(len(flat), _ABSENT, np.uint8)
    kinds[present] = np.where(fits, _DECIMAL, _OTHER)
    steps = np.diff(whole[fits].astype("<i8"), prepend=0)
    # Zigzag encoding: the sign goes to the lowest bit, so that a small fall is a small number too.
    unsigned = (steps << 1) ^ (steps >> 63)
    others = readings[~fits].astype("<f8")
    return msgspec.msgpack.encode(
        [len(values), scale, zlib.compress(kinds.tobytes(), 3), _by_byte(unsigned), _by_byte(others)]
    )


def unpack(data: bytes) -> Floats:
    """What ``pack`` was given."""
    ticks, scale, packed_kinds, steps, others = msgspec.msgpack.decode(data)
    kinds = np.frombuffer(zlib.decompress(packed_kinds), np.uint8)
    is_decimal, is_other = kinds == _DECIMAL, kinds == _OTHER
    unsigned = _from_bytes(steps, int(is_decimal.sum()), "<i8")
    flat = np.full(len(kinds), np.nan)
    flat[is_decimal] = np.cumsum((unsigned >> 1) ^ -(unsigned & 1)) / scale
    flat[is_other] = _from_bytes(others, int(is_other.sum()), "<f8")
    return flat.reshape(-1, ticks).T
