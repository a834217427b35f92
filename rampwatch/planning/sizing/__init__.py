"""How large a battery each controller needs to keep a ramp limit on recorded data, in closed loop."""

from rampwatch.planning.sizing.course import Course, record_course
from rampwatch.planning.sizing.study import Sizing, size_battery

__all__ = ["Course", "Sizing", "record_course", "size_battery"]
