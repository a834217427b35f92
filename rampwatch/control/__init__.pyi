from .compliance import RampRule as RampRule
from .compliance import ramp_rule as ramp_rule
from .compliance import violations as violations
from .controller import Controller as Controller
from .feedback import flatness_before_after as flatness_before_after
from .feedback import setpoints as setpoints
from .feedback import unit_setpoints as unit_setpoints
from .tuning import tune as tune
