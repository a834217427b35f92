"""``keep_days`` in the running service, under each clock."""

import time

import numpy as np

from rampwatch.app.publish import Publisher
from rampwatch.stream.live import archive
from rampwatch.stream.recording import array_samples
from tests.support.servers import wait_for
from tests.support.service import Tap, reach, serving, write_site
from tests.support.sites import START_S

DAY_S = 86_400


def test_data_four_days_ahead_costs_no_history_and_later_ticks_age_it(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(archive, "_TIDY_EVERY_S", 0.0)
    path = write_site(tmp_path, 3, broker, site={"clock": "event"}, store={"keep_days": 250 / DAY_S})
    with serving(path) as service, Publisher(service.config) as publisher:

        def play(start_s, ticks):
            publisher.play(array_samples(service.config, start_s, np.full((ticks, 3), 500.0)), speed=np.inf)
            reach(service, start_s + ticks - 1)
            wait_for(lambda: service.store.last_tick_s() == start_s + ticks - 1)

        play(START_S, 200)
        play(START_S + 4 * DAY_S, 20)
        # A later tick on the disk shows that the store has been tidied since.
        play(START_S + 4 * DAY_S + 20, 1)
        assert len(service.store.read("fleet", START_S, START_S + 199)) == 200
        play(START_S + 4 * DAY_S + 21, 300)
        wait_for(lambda: not service.store.read("fleet", START_S, START_S + 199))


def test_under_the_wall_clock_old_ticks_go(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(archive, "_TIDY_EVERY_S", 0.0)
    site = {"period_s": 0.1, "grace_s": 0.5}
    path = write_site(tmp_path, 3, broker, site=site, store={"keep_days": 2 / DAY_S})
    with serving(path) as service, Tap(broker.port) as tap:

        def extent_s():
            tap.readings(time.time(), [500] * 3)
            return service.store.extent_s()

        began_s = wait_for(lambda: extent_s()[0])
        wait_for(lambda: extent_s()[0] > began_s + 1)
        first_s, last_s = extent_s()
    assert last_s - first_s >= 1.9
