"""What a step test means: in words, and as lines for the site file."""

import math
from dataclasses import dataclass, field

import numpy as np

from rampwatch.app.commission.fit import Response
from rampwatch.app.commission.plan import Plan
from rampwatch.app.commission.steps import Measured
from rampwatch.config.feeds import UNIT_FACTORS
from rampwatch.connectors.payloads.setpoints import command_formats
from rampwatch.core.wording import watts

_GAIN_ERROR = 0.1
"""A gain error up to this needs no change to the site file: the controller corrects it."""
_POOR_FIT = 0.08


@dataclass
class Findings:
    measured: list[str] = field(default_factory=list)
    lines: dict[str, dict[str, str]] = field(default_factory=dict)
    """Values in TOML, by section and key."""
    notes: list[str] = field(default_factory=list)
    unsafe: list[str] = field(default_factory=list)

    def toml(self) -> str:
        return "\n\n".join(
            "\n".join([f"[{section}]", *(f"{key} = {value}" for key, value in keys.items())])
            for section, keys in self.lines.items()
        )

    def __str__(self) -> str:
        parts = [
            "\n".join(self.measured),
            self.lines and f"For the site file:\n\n{self.toml()}",
            "\n".join(f"Note: {text}" for text in self.notes),
            "\n".join(f"UNSAFE: {text}" for text in self.unsafe) or "Nothing unsafe was found.",
        ]
        return "\n\n".join(part for part in parts if part)


def conclude(plan: Plan, measured: Measured) -> Findings:
    found, response = Findings(), measured.response
    if plan.signal == "battery" and abs(measured.resting_w) > plan.step_w / 4:
        found.unsafe.append(
            f"Under the idle command the battery {'gives' if measured.resting_w > 0 else 'takes'} "
            f"{watts(measured.resting_w)}. Find out what else steers or loads it."
        )
    if response is None:
        found.unsafe.append(
            f"The battery did not answer steps of {watts(plan.step_w)}, within a noise of "
            f"{watts(measured.noise_w)}. Check that it is on and takes remote commands, and topic and "
            "payload under [control]. One that takes a smaller unit answers a thousand times too weakly."
        )
        return found
    _sign_and_scale(plan, measured, response, found)
    _timing(plan, measured, response, found)
    if measured.timeout_s is None:
        found.lines["battery"]["timeout_s"] = "inf"
        found.measured.append(f"Without commands it kept going for {plan.wait_s:g} s.")
        found.unsafe.append(
            "The battery does not stop by itself. If the service, the broker or the network fails, the last "
            "command stands until it is empty or full. Set its watchdog or command timeout."
        )
    else:
        timeout_s = max(round(measured.timeout_s), plan.config.site.period_s)
        found.lines["battery"]["timeout_s"] = f"{timeout_s:g}"
        found.measured.append(f"Without commands it stops by itself, after about {timeout_s:g} s.")
    return found


def _sign_and_scale(plan: Plan, measured: Measured, response: Response, found: Findings) -> None:
    gains, directions = np.array(response.gains), np.array(measured.directions)
    up, down = (float(gains[directions == way].mean()) for way in (1, -1))
    if abs(up - down) > 3 * _GAIN_ERROR * max(abs(up), abs(down)):
        found.unsafe.append(
            f"The battery answers {up:.3g} times a positive command, and {down:.3g} times a negative one. "
            "It may be empty, full, or barred from one direction."
        )
        return
    gain, control = (up + down) / 2, plan.config.control
    found.measured.append(f"The battery answers {_round(gain):g} W for each watt commanded.")
    lines = {}
    if gain < 0:
        lines["sign"] = str(-control.sign)
        found.unsafe.append("The sign is wrong: the battery does the opposite, and would add to every ramp.")
    if abs((gain := abs(gain)) - 1) > _GAIN_ERROR:
        spelling = command_formats(plan.config)["target" if plan.by_target else "setpoint"]
        unit_w, scale = spelling.unit_w * gain, abs(spelling.scale)
        units = [name for name in ("W", "kW", "MW") if abs(unit_w / UNIT_FACTORS[name] - 1) <= _GAIN_ERROR]
        lines |= {"unit": f'"{units[0]}"'} if units else {"scale": f"{scale / gain:.3g}"}
        if not control.payload:
            lines["payload"] = f"'{spelling.template}'"
        how = f"{_round(gain):g} times too strongly" if gain > 1 else f"{_round(1 / gain):g} times too weakly"
        found.unsafe.append(f"The {'unit' if units else 'scale'} is wrong: the battery answers {how}.")
        if control.curtail_payload and not control.curtail_unit:
            found.notes.append("unit and scale also apply to curtail_payload, unless curtail_unit is set.")
    if lines:
        found.lines["control"] = lines
        found.notes.append("Change [control], and run this test again before the service steers.")
    if plan.signal == "battery" and not measured.meter_agrees:
        found.notes.append(
            "No meter bore out the battery's own reading, so sign and scale are only as right as "
            "power_sign and power_unit. Compare with the battery's display, or test under a steady sky."
        )


def _timing(plan: Plan, measured: Measured, response: Response, found: Findings) -> None:
    lines = {key: f"{round(min(getattr(response, key), 60.0), 2):g}" for key in ("response_s", "lag_s")}
    found.measured.append(f"Dead time {lines['response_s']} s, then a lag of {lines['lag_s']} s.")
    if response.slew_w_per_s:
        lines["slew_w_per_s"] = f"{_round(response.slew_w_per_s):.12g}"
        found.measured.append(f"It slews at no more than {watts(response.slew_w_per_s)}/s.")
    else:
        found.measured.append(f"No slew limit showed, up to {watts(response.fastest_w_per_s)}/s.")
    found.lines["battery"] = lines
    if not response.is_resolved:
        found.notes.append(
            f"With a reading every {measured.interval_s:.2g} s, dead time and lag can't be told apart. "
            "Their sum is right to within that."
        )
    if response.misfit > _POOR_FIT:
        found.notes.append(
            f"Dead time, lag and slew leave {response.misfit:.0%} of the step unexplained, so they are rough."
        )
    rated_w = plan.config.sensors.plant_rated_w
    limit_w_per_s = min(plan.config.control.rate_w_per_min(way, rated_w) for way in ("up", "down")) / 60
    if (response.slew_w_per_s or math.inf) < limit_w_per_s:
        found.unsafe.append("The battery slews more slowly than the ramp limit, and can do little for it.")


def _round(value: float) -> float:
    return float(f"{value:.3g}")
