from .study import Consortium as Consortium
from .study import measured_power as measured_power
from .study import measured_speeds as measured_speeds
from .study import model_of_power as model_of_power
from .study import model_of_speeds as model_of_speeds
from .study import on_ticks as on_ticks
from .study import plausible_speeds as plausible_speeds
