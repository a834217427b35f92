"""Why a reading is dropped, and the remedy."""

from collections.abc import Mapping

from rampwatch.core.errors import DataError

GUARDS = {
    "nan": "the value is not a finite number",
    "sentinel": 'the value is a code for "no value"',
    "impossible": "the value is outside what the sensor can measure; check its unit, scale, sign and rated_w",
    "clock": "its time is far from the site's; check the device's clock and timezone, or set time = false",
    "late": "its tick had closed; raise grace_s if the feed is slow",
    "repeat": "the same reading came before",
    "backlog": "it waited at the broker and carries no time",
    "wrapped": "the value looks like a negative one in an unsigned register; have it read as signed",
}
"""The grid's own reasons. Their order is that of the saved counts, after ``accepted``."""
ACCEPTED, NAN, SENTINEL, IMPOSSIBLE, WRONG_CLOCK, LATE, REPEAT, UNDATED, WRAPPED = range(len(GUARDS) + 1)

_REMEDIES = GUARDS | {
    "sentinel": 'the device sends a code for "no value"; check the device, and the key sentinels',
    "repeat": "the device repeats one time and value; check the device, and the key time",
    "unknown_sensor": "the sensor list lacks their id; add it there, or set rename or sensor",
    "empty": "the payload is empty; check the device, and the key topic",
    "no_value": "the payload has nothing where the key value points",
    "null": "the reading is null; check the device, and the key value",
    "not_a_number": "the reading is not a number; check the keys format, value and sum",
    "no_scale_factor": "the scale factor is unknown or invalid; check scale_factor or scale_factor_topic",
    "unreachable": "the device is reported offline; if it is not, check the key availability",
    "malformed": "the payload is not as the keys preset and format say",
    "too_large": "the message is too large; split it, or raise [limits] max_payload_bytes",
    "too_deep": "the JSON is nested too deeply; raise [limits] max_nesting",
    "bad_time": "the time is missing or can't be read; check the keys time, time_format and timezone",
    "bad_quality": "Sparkplug marks the value as bad or stale; check the device",
    "no_birth": "the Sparkplug birth is missing; set rebirth = true, or restart the node",
}
CODES = {reason: code for code, reason in enumerate(_REMEDIES, 1)}
"""The number under which a frame carries each reason that can keep a sensor silent."""


def explain(code: int) -> str:
    """What follows "refused" in a sentence: the reason's name, its cause and its remedy."""
    reason = list(_REMEDIES)[code - 1]
    return f"({reason}): {_REMEDIES[reason]}"


def dropped_lines(counts: Mapping[str, int]) -> list[str]:
    """A sentence for each reason for which the grid dropped readings. ``counts`` is ``TickGrid.counts``."""
    return [
        f"Dropped {n:,} ({reason}): {GUARDS[reason]}."
        for reason, n in counts.items()
        if n and reason != "accepted"
    ]


def check_any_accepted(counts: Mapping[str, int]) -> None:
    """Raise DataError, with the reasons, if the grid accepted no reading."""
    if not counts["accepted"]:
        causes = dropped_lines(counts) or ["Check that the files' columns are the sensors' ids."]
        raise DataError(" ".join(["no reading was usable.", *causes]))
