"""Numbers, powers, durations and users' text as they appear in messages and reports."""

from typing import Any

_PREFIXES = (("G", 1e9), ("M", 1e6), ("k", 1e3))
_TIME_UNITS = (("d", 86_400), ("h", 3600), ("min", 60), ("s", 1))
_QUOTED_CHARS = 60


def number(value: float, digits: int = 3) -> str:
    """``value`` to ``digits`` significant digits, with no exponent between a millionth and a trillion."""
    rounded = float(f"{value:.{digits}g}")
    if not 1e-6 <= abs(rounded) < 1e12:
        return f"{rounded:z.{digits}g}".replace("-", "−")
    return f"{rounded:,.9f}".rstrip("0").rstrip(".").replace("-", "−")


def si_prefix(value: float) -> tuple[str, float]:
    """The largest of k, M and G that ``value`` reaches, and its factor; else no prefix."""
    return next(((prefix, factor) for prefix, factor in _PREFIXES if abs(value) >= factor), ("", 1))


def with_prefix(value: float, unit: str, digits: int = 3) -> str:
    """A quantity with an SI prefix, such as "1.7 MWh"."""
    # Round first, so that 999.9 kW reads as 1 MW.
    prefix, factor = si_prefix(float(f"{value:.{digits}g}"))
    return f"{number(value / factor, digits)} {prefix}{unit}"


def watts(power_w: float) -> str:
    """The magnitude of a power, such as "1.25 MW"."""
    return with_prefix(abs(power_w), "W")


def duration(seconds: float) -> str:
    """A duration in whole units, for alerts: "90 s", "3 min", "2 years"."""
    units = ((31_557_600, "years"), (86_400, "days"), (3600, "h"), (60, "min"), (0, "s"))
    length, unit = next((length, unit) for length, unit in units if seconds >= 2 * length)
    return f"{seconds / (length or 1):,.0f} {unit}"


def duration_text(duration_s: float) -> str:
    """A duration to three digits, for lags and time scales: "0.25 s", "1.5 min", "3 d"."""
    unit, size_s = next((pair for pair in _TIME_UNITS if duration_s >= pair[1]), ("s", 1))
    return f"{duration_s / size_s:.3g} {unit}"


def exact_duration(seconds: float) -> str:
    """A duration in full, for the compliance statement: "90 s", "2 h 5 min"."""
    if seconds < 120:
        return f"{seconds:g} s"
    parts = []
    for unit, size_s in _TIME_UNITS:
        count, seconds = divmod(seconds, size_s)
        parts += [f"{count:.0f} {unit}"] * bool(count)
    return " ".join(parts)


def quote(item: Any) -> str:
    """A value from a file or a message, shortened and with control characters escaped."""
    if isinstance(item, bytes):
        item = item[: _QUOTED_CHARS + 1].decode(errors="replace")
    if isinstance(item, str):
        return repr(item if len(item) <= _QUOTED_CHARS else item[: _QUOTED_CHARS - 3] + "...")
    if isinstance(item, list | dict):
        return "a list" if isinstance(item, list) else "an object"
    return "a huge number" if isinstance(item, int) and abs(item) > 1e60 else repr(item)[:_QUOTED_CHARS]
