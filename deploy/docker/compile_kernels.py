"""Fill the kernels' cache by running a simulated plant, so that the first start need not compile."""

from rampwatch.config import make_site
from rampwatch.simulation.weather import SimulatedPlant, inverter_field
from rampwatch.stream.live.warm_up import warm_up
from rampwatch.stream.replay import replay

NOON_S = 1_781_006_400
PLACE = {"latitude": 45.0, "longitude": 0.0}

for site, control in (
    (PLACE, {"mode": "delayed_feedback", "self_tune": True}),
    ({"normalise": "rated"}, {"mode": "ramp_limit"}),
):
    config = make_site(inverter_field(12), site=site, control=control, battery={"capacity_wh": 60_000})
    warm_up(config)
    done = replay(config, [SimulatedPlant(config).samples(NOON_S, 1300)], lambda tables: None)
    print(f"{control['mode']}: ran {done.ticks} ticks")
