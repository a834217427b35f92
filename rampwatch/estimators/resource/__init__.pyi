from .beta import fit_beta as fit_beta
from .wind import PowerCurve as PowerCurve
from .wind import Weibull as Weibull
from .wind import fit_weibull as fit_weibull
from .wind_model import copula_speeds as copula_speeds
