"""Units for studies that range from metres and seconds to a country and a year."""


def duration_text(duration_s: float) -> str:
    """In the largest unit that it fills: "20 s", "1.5 min", "3 d"."""
    for unit, size_s in (("d", 86_400), ("h", 3600), ("min", 60)):
        if duration_s >= size_s:
            return f"{duration_s / size_s:.3g} {unit}"
    return f"{duration_s:.3g} s"


def distance_unit(largest_m: float) -> tuple[str, float]:
    """The unit for an axis of distances, and its size in metres."""
    return ("km", 1000.0) if largest_m >= 5000 else ("m", 1.0)
