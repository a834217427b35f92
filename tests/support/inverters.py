"""A site of three inverters that publish to a running service, and the set-points that come back."""

import math
import threading
import time
from contextlib import contextmanager

from tests.support.servers import wait_for
from tests.support.sites import START_S

SETPOINT = "storage/setpoint"


PERIOD_S = 0.25


SITE = {"site": {"period_s": PERIOD_S, "grace_s": 3}, "control": {"topic": SETPOINT, "delay_s": PERIOD_S}}


@contextmanager
def devices(tap):
    """Three inverters that swing between two levels, so that every true set-point is ±300 W."""
    stop, sent = threading.Event(), []

    def run():
        tick = math.ceil(time.time() / PERIOD_S)
        while not stop.wait(max(tick * PERIOD_S - time.time(), 0)):
            for i in range(3):
                tap.send(f"plant/s{i}/ghi", {"t": tick * PERIOD_S, "v": 400 + 200 * (tick % 2)})
            sent.append(tick * PERIOD_S)
            tick += 1

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield sent
    finally:
        stop.set()
        thread.join()


def moving(tap, since_s=0):
    return [m for m in tap.on(SETPOINT) if m["setpoint_w"] and m["time"] > since_s]


def send(tap, first, last, value=500):
    for k in range(first, last):
        tap.readings(START_S + k, [value] * 3)


def setpoint_at(tap, k):
    return wait_for(lambda: [m for m in tap.on(SETPOINT) if m["time"] == START_S + k])[-1]["setpoint_w"]
