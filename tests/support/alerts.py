"""Alerts for the tests: made by the pipeline, or ready-made for a receiver."""

import json

import numpy as np

from rampwatch.config.alerts import Webhook
from rampwatch.connectors.webhooks import WebhookSender
from rampwatch.stream.pipeline import Pipeline
from rampwatch.stream.recording import frames_from_array
from tests.support.sites import START_S

IN_2010 = 1269460800.0  # 24 March, 20:00 UTC


SECRET_PATH = "/services/T0/B0/hush"


def alert(number=1, state="firing", start_s=IN_2010, **more):
    return {
        "time": start_s + 5 * (state == "resolved"),
        "name": "fleet-ramp",
        "sensor": "fleet",
        "state": state,
        "value": -0.25,
        "message": f"Power fell ({number}).",
        "severity": "warning",
        "kind": "ramp",
        "id": f"id{number}",
        "start_s": start_s,
    } | more


def sender(server, style="json", site="oahu", path=SECRET_PATH, **settings):
    return WebhookSender(Webhook(url=server.url + path, format=style, **settings), site)


def delivered(server):
    found = [json.loads(request.body) for request in server.requests if request.status == 200]
    return [(document["id"], document["state"]) for document in found]


def tick_alerts(config, raw, start_s=START_S):
    path = Pipeline(config)
    for frame in frames_from_array(config, start_s, raw):
        path.step(frame)
    rows = [
        row for table in path.rows.drain() if table.measurement.name == "alert" for row in table.records()
    ]
    return [row | {"time": row["time"] - start_s} for row in rows]


def levels(*steps):
    """(value, ticks), ... as one series."""
    return np.concatenate([np.full(ticks, value, dtype=float) for value, ticks in steps])
