from .motion import CloudMotion as CloudMotion
from .nowcaster import HORIZONS_S as HORIZONS_S
from .nowcaster import Nowcaster as Nowcaster
from .nowcaster import Outlook as Outlook
