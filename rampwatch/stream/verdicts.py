"""The output at each closed tick, its check against the ramp limit, and the ``control`` rows."""

import math
from typing import NamedTuple

import numpy as np

from rampwatch.config.site import SiteConfig
from rampwatch.control.compliance import RampCheck, RampRule
from rampwatch.core.results import Measurement, RowBuffer
from rampwatch.core.state import Stateful
from rampwatch.core.window import Window
from rampwatch.stream.command import Command
from rampwatch.stream.frame import Frame, Frames

CONTROL = Measurement(
    "control",
    (),
    {
        **dict.fromkeys(("setpoint_w", "output_w", "soc", "curtail_w", "output_ramp_w"), "float"),
        "violation": "bool",
        "limited": "text",
        "sent": "bool",
        "basis": "text",
        "operating_mode": "text",
        **dict.fromkeys(("plant_w", "meter_w", "battery_w", "target_w", "ceiling_w"), "float"),
        **dict.fromkeys(("ramp_w", "limit_w", "margin_w", "shift_w"), "float"),
    },
)
SMOOTHING = Measurement(
    "smoothing",
    (),
    {
        **dict.fromkeys(("lag_s", "flatness_before", "flatness_after", "alpha", "delay_s"), "float"),
        **dict.fromkeys(("violations_before", "violations_after"), "int"),
        **dict.fromkeys(("std_before", "std_after"), "float"),
        "basis": "text",
        **dict.fromkeys(("loop_delay_s", "battery_response_s", "battery_lag_s"), "float"),
    },
)

Notes = dict[str, float]
"""The controller's state when a tick's command was decided, kept until the tick is judged."""


class Metering(NamedTuple):
    """The fields of a ``Frame`` that a tick is judged by."""

    index: int  # type: ignore[assignment]
    time_s: float
    meter_w: float
    meter_age: float


class Verdicts(Stateful):
    """Judges the plant's power and the output by the same rule."""

    STATE = ("plant", "output", "counts", "violations", "_in_shadow")

    def __init__(self, config: SiteConfig, rule: RampRule) -> None:
        self.config, self.rule = config, rule
        self.plant, self.output = RampCheck(self.rule), RampCheck(self.rule)
        self.counts = Window(config.site.ticks(config.estimators.window_s), 2)
        """Whether each tick was in violation, before and after storage."""
        self.violations = 0
        """Ticks in violation of the ramp limit, since the state was new."""
        self._in_shadow = False
        """Whether the last output was that of shadow mode's modelled battery."""

    def shift(self, ticks: int) -> None:
        """Renumber the ticks, since the clock has been stepped."""
        self.plant.index, self.output.index = self.plant.index + ticks, self.output.index + ticks
        self.counts.renumber(ticks)

    def judge_block(self, frames: Frames, steered: list[tuple[Command, Notes]], rows: RowBuffer) -> None:
        """``judge`` each tick."""
        columns = (getattr(frames, name).tolist() for name in Metering._fields)
        for metering, (command, notes) in zip(map(Metering, *columns), steered, strict=True):
            self.judge(metering, command, notes, rows)

    def judge(self, frame: Frame | Metering, command: Command, notes: Notes, rows: RowBuffer) -> None:
        """Fill in what the grid got at a closed tick, and add the tick's rows."""
        control, shift_w = self.config.control, notes["shift_w"]
        metered = frame.meter_w == frame.meter_w and not notes["frozen"]
        if metered:
            command.basis, command.output_w = "meter", frame.meter_w
            if frame.meter_age == 0 or command.plant_w != command.plant_w:
                command.plant_w = frame.meter_w - notes["real_battery_w"]
        elif notes["frozen"] > 1:
            for check in (self.plant, self.output):
                check.forget(int(notes["frozen"]))
        was_imagined = self._in_shadow
        self._in_shadow = command.operating_mode == "shadow" and not command.leaves
        if was_imagined and not self._in_shadow:
            self.output.take_estimates(self.plant)
        _, before, _ = self.plant.update(frame.index, command.plant_w, shift_w, metered)
        command.output_ramp_w, command.violation, command.ramp_w = self.output.update(
            frame.index, command.output_w, shift_w, metered
        )
        self.violations += command.violation
        if self.counts.count < frame.index:
            self.counts.skip(frame.index - self.counts.count)
        self.counts.push((before, command.violation))

        steers, known = control.mode != "off", command.output_w == command.output_w
        if not (steers or metered):
            return
        verdict = {
            "output_w": command.output_w,
            "output_ramp_w": command.output_ramp_w,
            "ramp_w": command.ramp_w,
            "violation": command.violation if known else math.nan,
            "basis": command.basis if known else "",
            "plant_w": command.plant_w,
            "meter_w": frame.meter_w if frame.meter_age == 0 else math.nan,
            "battery_w": command.battery_w,
            "shift_w": shift_w if shift_w and not metered else math.nan,
            "limit_w": min(self.rule.up_w, self.rule.down_w),
            "operating_mode": command.operating_mode,
        }
        if not steers:
            rows.add(CONTROL, frame.time_s, **verdict)
            return
        as_ceiling = control.curtail_command == "ceiling"
        rows.add(
            CONTROL,
            frame.time_s,
            setpoint_w=command.setpoint_w,
            target_w=command.target_w,
            soc=command.soc,
            curtail_w=command.curtail_w if control.curtail else math.nan,
            ceiling_w=min(command.ceiling_w, self.config.sensors.plant_rated_w) if as_ceiling else math.nan,
            limited=command.limited,
            sent=command.sent,
            margin_w=command.margin_w if control.mode == "ramp_limit" else math.nan,
            **verdict,
        )
        if "lag_s" in notes:
            before, after = np.nansum(self.counts.rows, axis=0).tolist()
            summary = {name: value for name, value in notes.items() if name in SMOOTHING.fields}
            rows.add(
                SMOOTHING, frame.time_s, violations_before=before, violations_after=after,
                basis=command.basis, **summary,
            )  # fmt: skip
