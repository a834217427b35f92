from .series import Synthesis as Synthesis
from .series import increment_moments as increment_moments
from .series import synthesise as synthesise
