"""Upgrades a checkpoint of format 1 to the current format."""

import math
from contextlib import suppress

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.samples import CHANNELS
from rampwatch.control import records
from rampwatch.control.smoothing import OUTPUT, PLANT, SEEN
from rampwatch.core.arrays import Floats
from rampwatch.core.state import State
from rampwatch.core.window import Window
from rampwatch.stream.grid import kernels
from rampwatch.stream.grid.freshness import new_feeds, note_gap
from rampwatch.stream.grid.waiting import LATEST_S, PROGRESS
from rampwatch.stream.live.parts import UNFIT, Parts, fingerprint, sensor_marks, signal_fingerprint
from rampwatch.stream.live.saved_state import control_fingerprint
from rampwatch.stream.steering import Steering

_FEED_COLUMNS = (
    "last_s", "least_gap", "earlier_least_gap", "samples", "heard", "reading_tick", "held", "flags",
)  # fmt: skip
_ANALYSERS = {
    "PotentialRows": "potential",
    "CorrelationRows": "correlation",
    "Wavelets": "wavelet",
    "DayTypes": "day type",
    "DayClass": "day class",
    "Spectrum": "spectrum",
    "FieldSize": "field size",
    "OutputBeta": "output beta",
    "WeatherAlerts": "weather",
}
_STEERING = {
    "controller": "controller",
    "sensors": "sensor sum",
    "feedback": "feedback",
    "smoothing": "smoothing",
    "verdicts": "verdicts",
}


def upgrade_control(old: State, config: SiteConfig, steering: Steering, today: Parts) -> State:
    """Upgrade the control thread's state. ``steering`` and ``today`` are new, and serve as templates."""
    site, signal, parts = config.site, signal_fingerprint(config), old["parts"]
    control = parts["control"]["state"]
    states = {k: p["state"] for k, p in parts.items() if k in today and p["settings"] == today[k].settings}
    if parts["decoder"]["settings"] == fingerprint(signal, config.feeds):
        states["decoder"] = parts["decoder"]["state"]
    has_same_control = parts["control"]["settings"] == fingerprint(
        signal, config.control, config.battery, config.estimators.window_s
    )
    if parts["nowcast"]["settings"] == signal:
        states["history"] = parts["history"]["state"]
        with suppress(*UNFIT):
            states["grid"] = _grid(parts["grid"]["state"], site.period_s)
        with suppress(*UNFIT):
            new = _steering(control, parts["fleet"]["state"]["_held_w"], steering)
            new["controller"]["state"]["resumes"] |= not has_same_control
            states |= {
                key: new[name] for name, key in _STEERING.items() if has_same_control or name != "feedback"
            }
    return {
        "ticks": old["ticks"],
        "charge": control["_dispatcher"]["battery"]["charge"][0],
        "soc": old["soc"],
        "battery_w": math.nan,
        "sensors": sensor_marks(config),
        "control": control_fingerprint(config),
        "filters": [],
        "parts": _labelled(states, today, ("grid", "history", "nowcast", "controller")),
    }


def upgrade_analysis(old: State, config: SiteConfig, today: Parts) -> State:
    """Upgrade the estimators' state, which format 1 keyed by each analyser's class name."""
    states, saved = {"weather incidents": old["weather"]["state"]}, old["estimators"]["state"]
    if old["estimators"]["settings"] == fingerprint(
        signal_fingerprint(config), config.site.timezone, config.estimators
    ):
        states |= {_ANALYSERS.get(name, name): state for name, state in saved.items()}
        states["position"] = {"next": saved["next"], "last": saved["next"] and saved["next"] - 1}
    return {"sensors": sensor_marks(config), "parts": _labelled(states, today, ("increments",))}


def _labelled(states: State, today: Parts, missed: tuple[str, ...]) -> State:
    """Add fingerprints. A part in ``missed`` with no state gets a wrong one, so that its loss is reported."""
    fitting = {key: {"settings": today[key].settings, "state": states[key]} for key in states.keys() & today}
    return {key: {"settings": None} for key in missed} | fitting


def _grid(old: State, period_s: float) -> State:
    count, (head, now_s, newest, _) = len(old["_sensors"]), old["_clock"].tolist()
    feeds = new_feeds(count + len(CHANNELS))
    for name, column in zip(_FEED_COLUMNS, old["_sensors"].T, strict=True):
        feeds[name][:count] = column
    feeds["steered_tick"] = feeds["reading_tick"]
    for feed, recent in zip(feeds, old["_recent"], strict=False):
        closed = recent[recent[:, 0] < (head - 0.5) * period_s]
        closed = closed[np.argsort(closed[:, 0])]
        for gap_s in np.diff(np.unique(closed[:, 0])).tolist():
            note_gap(feed, gap_s)
        if len(closed):
            feed["reading_s"], feed["reading"] = closed[-1]
    ring = np.pad(old["_ring"], ((0, 0), (0, len(CHANNELS)), (0, 0)))
    ring[:, count:, LATEST_S] = -math.inf
    return {
        "_progress": np.array([(head, head, newest, now_s, 0, 0)], dtype=PROGRESS),
        "feeds": feeds,
        "_ring": ring,
        "_recent": np.concatenate([old["_recent"], np.full((len(CHANNELS), kernels.RECENT, 2), math.nan)]),
        "_counts": old["_counts"],
        "_doubted": old["_doubted"],
    }


def _steering(old: State, last_w: Floats, pattern: Steering) -> State:
    new, battery = pattern.copy_state(), old["_dispatcher"]["battery"]
    notes, input_w, output_w, planned_w, envelope, *_ = old["_dispatcher"]["_kept"]
    state, trace = new["controller"]["state"][0], new["controller"]["trace"]
    state["soc"], new["verdicts"]["violations"] = battery["charge"][0], old["violations"]
    if math.isnan(notes[0]):
        return new
    tick, pending_w = int(notes[0]), battery["pending_w"]
    state["index"], state["sign"], state["rested_s"] = tick, notes[1], notes[2]
    state["level_w"], state["mean_w"], state["darkest_w"], state["brightest_w"] = envelope
    for name, recent_w in (("plant", input_w), ("output", output_w)):
        new["verdicts"][name] = {
            "recent_w": np.array([recent_w, np.full_like(recent_w, math.nan)]),
            "index": tick,
        }
    if len(last_w) == len(new["sensors"]["last_w"]):
        new["sensors"] |= {"last_w": last_w, "_read_at": tick + 0 * last_w, "_current_at": tick + 0 * last_w}
    if np.isfinite(output_w).any():
        state["started"], state["news_tick"], state["learned"] = tick - len(output_w), tick, tick
        # With a dead time, the old plan reached beyond this tick, so control resumes from the output.
        state["resumes"] = len(pending_w) > 0
        _fill_trace(trace, tick, input_w, output_w, planned_w[len(pending_w) :], pending_w)
        new["controller"]["bank"]["power_w"] = trace["added_w"][tick % len(trace)]

    feedback = old["_feedback"]
    if pattern.config.control.uses_feedback:
        new["feedback"] |= {name: feedback[name] for name in new["feedback"].keys() & feedback.keys()}
        new["feedback"]["_present"] += feedback["delay"] + 1
    _fill_windows(new, old, tick, pattern.smoothing.lag)
    return new


def _fill_trace(
    trace: np.ndarray, tick: int, input_w: Floats, output_w: Floats, planned_w: Floats, pending_w: Floats
) -> None:
    """The arrays are newest first, except ``pending_w``."""

    def spread(recent_w: Floats) -> Floats:
        known = np.flatnonzero(np.isfinite(recent_w))
        return np.interp((tick - np.arange(len(trace))) % len(trace), known, recent_w[known])

    trace["seen_w"] = trace["plant_w"] = spread(input_w)
    trace["command_w"] = trace["added_w"] = spread(output_w) - trace["plant_w"]
    trace["reference_w"] = spread(planned_w if np.isfinite(planned_w).any() else output_w)
    trace["lowest_w"] = trace["highest_w"] = trace["reference_w"]
    trace["planned_w"], trace["source"] = math.nan, records.UNLEARNED
    trace["command_w"][(tick - np.arange(len(pending_w))) % len(trace)] = pending_w[::-1]


def _fill_windows(new: State, old: State, tick: int, lag: int) -> None:
    def rows(saved: State) -> Floats:
        return np.roll(saved["rows"], -saved["count"], axis=0)

    def window(pattern: State, values: Floats) -> State:
        made = Window(*pattern["rows"].shape)
        made.skip(tick + 1 - len(values))
        made.extend(values)
        return made.get_state()

    ticks, tuning_w = rows(old["_smoothing"]["_ticks"]), rows(old["_feedback"]["_steps"])[:, 0]
    if len(ticks) <= lag:
        return
    step_w, added_w = ticks[lag:, 0], ticks[:, 1]
    steps_w = np.full((max(len(step_w), len(tuning_w)), 3), math.nan)
    steps_w[-len(tuning_w) :, PLANT] = tuning_w
    steps_w[-len(step_w) :, PLANT] = step_w
    steps_w[-len(step_w) :, OUTPUT] = step_w + added_w[lag:] - added_w[:-lag]
    steps_w[:, SEEN] = steps_w[:, PLANT]
    new["smoothing"]["steps"] = window(new["smoothing"]["steps"], steps_w)
    levels_w = np.array([new["verdicts"][name]["recent_w"][0] for name in ("plant", "output", "plant")]).T[
        : lag + 1
    ]
    new["smoothing"]["_levels_w"][: len(levels_w)] = levels_w
    new["verdicts"]["counts"] = window(new["verdicts"]["counts"], ticks[lag:, 2:])
