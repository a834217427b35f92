import numpy as np
import pytest

from rampwatch.estimators.nowcast import advection
from rampwatch.estimators.nowcast.advection import kriging_weights

LAGS_S = np.array([0.0, 10, 20, 40])


def test_weights_solve_the_kriging_equations_written_out_point_by_point():
    centre_m = np.random.default_rng(0).uniform(0, 600, (4, 2))
    share = np.array([0.1, 0.2, 0.3, 0.4])

    def covariance(first, second):
        (t, i), (u, j) = first, second
        drifted_m = centre_m[j] - centre_m[i] - np.array([0, -8.0]) * (u - t)
        distance_m = np.linalg.norm([*drifted_m, advection.CHANGE_MS * (u - t), advection.EDGE_M])
        sky = 1 + (1 + (distance_m - advection.EDGE_M) / advection.RANGE_M) ** -2
        return sky + advection.CALIBRATION * (i == j) + advection.NOISE * (first == second)

    seen = [(-lag_s, i) for lag_s in LAGS_S for i in range(4)]
    system = [[covariance(a, b) for b in seen] for a in seen]
    wanted = [share @ [covariance((30, i), b) - covariance((0, i), b) for i in range(4)] for b in seen]
    weights = kriging_weights(centre_m, share, 8.0, 0.0, LAGS_S, np.array([30.0]))
    np.testing.assert_allclose(weights.ravel(), np.linalg.solve(system, wanted), atol=1e-9)


def test_a_sensor_gets_what_its_upwind_neighbour_saw():
    # 300 m at 10 m/s: in 20 s the fleet's only sensor sees what the western one saw 10 s ago.
    centre_m, share = np.array([[-300.0, 0], [0, 0], [300, 0]]), np.array([0.0, 1, 0])
    (weights,) = kriging_weights(centre_m, share, 10.0, 270.0, LAGS_S, np.array([20.0]))
    assert np.unravel_index(weights.argmax(), weights.shape) == (1, 0)
    assert weights[0, 1] < -0.7
    assert weights.sum() == pytest.approx(0, abs=0.02)
