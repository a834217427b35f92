"""The violations of a stored period, and why the battery did not prevent each."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.control.compliance import BLOCK_MEAN
from rampwatch.core.arrays import Bools, Ints
from rampwatch.dashboard.history import Period
from rampwatch.dashboard.stored import SERIES

MAX_VIOLATIONS = 200
_CONTROL = ("limit_w", "margin_w", "target_w", "sent", "limited", "basis", "operating_mode")
FIELDS = SERIES | {"control": SERIES["control"] | {name: name for name in _CONTROL}}
"""What a ``Period`` must have read."""
CAUSES = {
    "off": "Control was switched off",
    "shadow": "The mode was shadow, so commands were worked out but not sent",
    "manual": "The mode was manual, so the battery held an operator's set-point",
    "uncontrolled": "The site had no storage control",
    "not_sent": "Commands were not sent",
    "not_following": "The battery was not following its commands",
    "blind": "No sensor or meter had a current reading",
    "empty": "The battery was empty",
    "full": "The battery was full",
    "power": "The battery was at its power limit",
    "false_charge": "The battery reported a charge that can't be true",
    "feedback": "The controller ran delayed feedback, which holds no ramp limit",
    "fast": "The plant changed faster than the control loop could answer",
}
"""A tick counts towards the first that holds. The last is what remains if no tick has any."""
_JOINED_S = 10.0


def stretches(holds: Bools, gap: int = 0) -> Ints:
    """First and last place of each run in which something holds. Up to ``gap`` places end no run."""
    places = np.flatnonzero(holds)
    breaks = np.flatnonzero(np.diff(places) > gap + 1)
    return np.column_stack(
        [np.append(places[:1], places[breaks + 1]), np.append(places[breaks], places[-1:])]
    )


def in_other_modes(columns: Mapping[str, np.ndarray]) -> dict[str, Bools]:
    """The ticks of each mode but auto. A site without control has no modes."""
    commanded = ~np.isnan(columns["setpoint_w"])
    return {mode: commanded & (columns["operating_mode"] == mode) for mode in ("off", "shadow", "manual")}


def _is_hypothetical(config: SiteConfig, columns: Mapping[str, np.ndarray]) -> Bools:
    """Ticks whose output assumes a modelled battery: in shadow mode, or with no command topic."""
    sends = bool(config.control.topic or config.control.unit_topic)
    mode = columns["operating_mode"]
    is_modelled = (columns["basis"] != "meter") & ~np.isnan(columns["output_w"])
    return is_modelled & (columns["sent"] == 0) & (mode != "off") & ((mode == "shadow") | (not sends))


def _battery_troubles(
    config: SiteConfig, period: Period, alarms: Iterable[Mapping[str, Any]]
) -> dict[str, Bools]:
    """By cause, the ticks at which a ``battery_response`` alarm found something wrong."""
    period_s, size = config.site.period_s, len(period.columns["violation"])
    time_s = period.time_s(0) + period_s * np.arange(size)
    clear_s = {rule.name: rule.clear_s for rule in config.alerts}
    troubles = {cause: np.zeros(size, dtype=bool) for cause in ("not_following", "false_charge")}
    for alarm in (alarm for alarm in alarms if alarm["kind"] == "battery_response"):
        # An alarm ends only after clear_s with nothing wrong.
        end_s = max((alarm["end_s"] or math.inf) - clear_s.get(alarm["name"], 0.0), alarm["peak_s"])
        ticks = slice(*np.searchsorted(time_s, (alarm["start_s"] - period_s / 2, end_s + period_s / 2)))
        troubles["false_charge" if alarm.get("sensor") == "charge" else "not_following"][ticks] = True
    return troubles


def _cause_by_tick(period: Period, imagined: Bools, troubles: dict[str, Bools]) -> Ints:
    """Places in ``CAUSES``."""
    columns = period.columns
    commanded, judged = ~np.isnan(columns["setpoint_w"]), ~np.isnan(columns["output_w"])
    holds = in_other_modes(columns)
    holds["shadow"] &= ~imagined
    holds |= {limit: columns["limited"] == limit for limit in ("empty", "full", "power")}
    holds |= {
        "uncontrolled": judged & ~commanded,
        "not_sent": (columns["sent"] == 0) & ~imagined,
        **troubles,
        "blind": (columns["sensors"] == 0) & (columns["basis"] != "meter"),
        # The first release stored neither margin nor limit.
        "feedback": np.isnan(columns["margin_w"]) & ~np.isnan(columns["limit_w"]),
        "fast": np.ones(len(commanded), dtype=bool),
    }
    return np.argmax([holds[cause] for cause in CAUSES], axis=0)


def violations(config: SiteConfig, period: Period, alarms: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """The period's stretches of violation, the worst ``MAX_VIOLATIONS`` if there are more, in time order.

    A ramp is judged over a window, so its causes are sought from a window before it begins.
    """
    columns, period_s, rule = period.columns, config.site.period_s, period.rule
    violated = columns["violation"] == 1
    imagined = _is_hypothetical(config, columns)
    by_tick = _cause_by_tick(period, imagined, _battery_troubles(config, period, alarms))
    ramp_w = np.nan_to_num(columns["ramp_w"])
    window = rule.window * (2 if rule.definition == BLOCK_MEAN else 1)

    def describe(first: int, last: int) -> dict[str, Any]:
        over = first + np.flatnonzero(violated[first : last + 1])
        peak = over[ramp_w[over].argmax()]
        ticks = np.bincount(by_tick[max(first - window, 0) : last + 1], minlength=len(CAUSES))[:-1].tolist()
        found = sorted(zip(CAUSES, ticks, strict=False), key=lambda pair: -pair[1])
        causes = [(cause, round(count * period_s, 6)) for cause, count in found if count] or [
            ("fast", math.nan)
        ]
        return {
            "start_s": period.time_s(first),
            "end_s": period.time_s(last),
            "peak_s": period.time_s(peak),
            "duration_s": round(len(over) * period_s, 6),
            "ramp_w": columns["ramp_w"][peak],
            "limit_w": columns["limit_w"][peak],
            "basis": "meter" if columns["basis"][peak] == "meter" else "model",
            "hypothetical": imagined[peak],
            "causes": [{"cause": cause, "text": CAUSES[cause], "duration_s": s} for cause, s in causes],
        }

    runs = stretches(violated, config.site.ticks(_JOINED_S))
    runs = runs[runs[:, 1] >= period.lead_in]
    worst = np.argsort([-ramp_w[first : last + 1].max() for first, last in runs], kind="stable")
    return {
        "violations": [describe(*run) for run in runs[np.sort(worst[:MAX_VIOLATIONS])].tolist()],
        "imagined_s": round(int(imagined[period.lead_in :].sum()) * period_s, 6),
        "violation_count": len(runs),
        "violation_s": round(int(violated[period.lead_in :].sum()) * period_s, 6),
    }
