"""The detector for each kind of rule that is checked at every tick."""

from rampwatch.stream.alerts.base import TickDetector
from rampwatch.stream.alerts.battery import BatteryLimit, BatteryResponse
from rampwatch.stream.alerts.equipment import Silent, Stuck, WrongClock, WrongScale
from rampwatch.stream.alerts.expected import RampExpected
from rampwatch.stream.alerts.ramps import Extreme, Ramp
from rampwatch.stream.alerts.violation import Violation

DETECTORS: dict[str, type[TickDetector]] = {
    "violation": Violation,
    "ramp": Ramp,
    "ramp_expected": RampExpected,
    "extreme": Extreme,
    "silent": Silent,
    "stuck": Stuck,
    "scale": WrongScale,
    "clock": WrongClock,
    "battery": BatteryLimit,
    "battery_response": BatteryResponse,
}
