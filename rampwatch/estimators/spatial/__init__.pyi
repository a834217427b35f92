from .correlation import Layout as Layout
from .correlation import PairCorrelation as PairCorrelation
from .decay import fit_decay as fit_decay
from .sharing import least_variance_shares as least_variance_shares
