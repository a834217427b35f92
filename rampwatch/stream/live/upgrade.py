"""Bringing the control thread's part of a checkpoint of format 1 up to today's."""

import math

import numpy as np

from rampwatch.arrays import Floats
from rampwatch.connectors.samples import CHANNELS
from rampwatch.control import records
from rampwatch.control.smoothing import OUTPUT, PLANT, SEEN
from rampwatch.estimators.window import Window
from rampwatch.state import State
from rampwatch.stream.grid import kernels
from rampwatch.stream.grid.freshness import new_feeds, note_gap
from rampwatch.stream.grid.waiting import LATEST_S, PROGRESS
from rampwatch.stream.steering import Steering

_FEED_COLUMNS = (
    "last_s", "least_gap", "earlier_least_gap", "samples", "heard", "reading_tick", "held", "flags",
)  # fmt: skip


def upgrade_parts(parts: State, steering: Steering) -> None:
    """Rewrite ``parts`` in place. ``steering`` is new, and serves as the pattern."""
    period_s = steering.config.site.period_s
    parts["grid"]["state"] = _grid(parts["grid"]["state"], period_s)
    parts["open ticks"] = {"settings": parts["grid"]["settings"], "state": {}}
    parts["history"]["settings"] = parts["nowcast"]["settings"]
    catch_up = parts["catch-up"]["state"]
    catch_up["_span_counts"] = np.pad(catch_up["_span_counts"], (0, len(CHANNELS)))
    last_w = parts.pop("fleet")["state"]["_held_w"]
    parts["control"]["state"] = _steering(parts["control"]["state"], last_w, steering)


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
    state["soc"], new["violations"] = battery["charge"][0], old["violations"]
    if math.isnan(notes[0]):
        return new
    tick, pending_w = int(notes[0]), battery["pending_w"]
    state["index"], state["sign"], state["rested_s"] = tick, notes[1], notes[2]
    state["level_w"], state["mean_w"], state["darkest_w"], state["brightest_w"] = envelope
    for name, recent_w in (("plant", input_w), ("output", output_w)):
        new[name] = {"recent_w": np.array([recent_w, np.full_like(recent_w, math.nan)]), "index": tick}
    if len(last_w) == len(new["sensors"]["last_w"]):
        new["sensors"] |= {"last_w": last_w, "_read_at": tick + 0 * last_w, "_current_at": tick + 0 * last_w}
    if np.isfinite(output_w).any():
        state["started"], state["news_tick"], state["learned"] = tick - len(output_w), tick, tick
        # A late battery's plan reached ahead of the tick, and is made anew.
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
    """The records are newest first, but for the pending set-points."""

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
    levels_w = np.array([new[name]["recent_w"][0] for name in ("plant", "output", "plant")]).T[: lag + 1]
    new["smoothing"]["_levels_w"][: len(levels_w)] = levels_w
    new["counts"] = window(new["counts"], ticks[lag:, 2:])
