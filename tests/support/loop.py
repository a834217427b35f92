"""The pipeline in closed loop with the simulated site, with no broker between them."""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd

from rampwatch.simulation.battery import Quirks
from rampwatch.simulation.site import Equipment, SimulatedSite, Truth
from rampwatch.stream.pipeline import Pipeline
from tests.support.sites import START_S, make_sensors, synthetic_site

RATED_W = 100_000.0
LIMIT_W = RATED_W / 10
LATE = {"response_s": 0.6, "lag_s": 0.7}
REPORTED = {"soc_topic": "battery", "power_topic": "battery", "power_value": "w"}


def loop_site(sensors=4, meter=True, battery=None, site=None, alerts=None, **control):
    """A plant of 100 kW with a late battery that reports its charge and, beside a meter, its power."""
    sensors = make_sensors(sensors, rated_w=RATED_W / sensors) if isinstance(sensors, int) else sensors
    reported = REPORTED if meter else {"soc_topic": "battery"}
    battery = {"seconds": 400, "power_w": sensors.plant_rated_w, **LATE, **reported, **(battery or {})}
    battery["capacity_wh"] = battery.pop("seconds") * sensors.plant_rated_w / 3600
    return synthetic_site(
        sensors,
        site={"clock": "event", **(site or {})},
        control={"mode": "ramp_limit", "ramp_definition": "endpoint", "topic": "command", **control},
        battery={key: value for key, value in battery.items() if value is not None},
        **({"meter": {"topic": "meter"}} if meter else {}),
        **({} if alerts is None else {"alerts": alerts}),
    )


def shares(config, plant):
    """Readings from the plant's power as a share of rated, one value a tick."""
    return np.outer(plant, config.sensors.rated_w)


def close_loop(config, readings, poll_s=1, at_tick=None, start_s=START_S, load_w=0.0, obeys_s=None, **quirks):
    """The truth and the control rows by tick. ``at_tick(k, site, report)`` may return another report."""
    equipment = Equipment(np.atleast_1d(poll_s), Quirks(**quirks), load_w, obeys_s)
    site, pipeline = SimulatedSite(config, enumerate(readings, start_s), equipment), Pipeline(config)
    control, battery, truth = config.control, config.battery, []

    def send(_, command):
        if not control.topic:
            return False
        is_target = control.command == "grid_target"
        site.command(command.target_w if is_target else command.setpoint_w)
        if control.curtail:
            site.curtail(command.ceiling_w if control.curtail_command == "ceiling" else command.curtail_w)
        return True

    def feed(sensor, time_s, value):
        list(pipeline.feed(np.column_stack([sensor, time_s, value, np.multiply(sensor, 0), time_s]) * 1.0))

    pipeline.send = send
    while not site.finished:
        report = site.report()
        report = (at_tick and at_tick(len(truth), site, report)) or report
        feed(*report.sensors)
        soc, power_w = (
            report.soc if battery.soc_topic else None,
            report.battery_w if battery.power_topic else None,
        )
        list(pipeline.feed_battery(soc, power_w))
        if not math.isnan(report.meter_w):
            feed([site.meter], [site.time_s], [report.meter_w])
        truth.append(site.advance())
    list(pipeline.run(pipeline.grid.flush()))
    rows = {t.measurement.name: pd.DataFrame(t.records()) for t in pipeline.rows.drain()}
    rows = {name: table.set_index((table.time - start_s).astype(int)) for name, table in rows.items()}
    alerts = rows.get("alert", pd.DataFrame(columns=["kind", "state", "sensor"]))
    return SimpleNamespace(
        truth=pd.DataFrame(truth, columns=Truth._fields),
        control=rows["control"],
        smoothing=rows.get("smoothing"),
        alerts=alerts,
        fired=alerts[alerts.state == "firing"],
        pipeline=pipeline,
    )


def failing(output_w, limit_w=LIMIT_W, definition="endpoint"):
    """Which ticks of a meter's series break the limit, by pandas."""
    window = output_w.rolling(61, min_periods=1)
    ramp_w = output_w.diff(60).abs() if definition == "endpoint" else window.max() - window.min()
    return ramp_w > limit_w * (1 + 1e-9)


def travel(series_w):
    """How far a series moves in all, up and down."""
    return float(np.abs(np.diff(series_w)).sum())
