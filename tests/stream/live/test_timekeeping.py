import numpy as np
import pytest

from rampwatch.stream.live.timekeeping import WallClock
from tests.support.sites import START_S, synthetic_site


@pytest.mark.parametrize(("has_steered", "phases_s"), [(False, [0, 0.25, 0.5, 0.75, 0.9]), (True, [0.9])])
def test_with_no_command_to_release_only_the_end_of_a_ticks_grace_is_an_event(has_steered, phases_s):
    clock = WallClock(synthetic_site(1, site={"grace_s": 1.4}).site)
    times_s = np.arange(0.105, 4, 0.01)
    events_s = [s for s in times_s if clock.on_idle(START_S + s, s, False, has_steered)]
    assert [s - 2.005 for s in events_s if 2 <= s < 3] == pytest.approx(phases_s)
