"""What each receiver gets, and when: its login, its rate limit, reminders and quiet times."""

import json
import re
import time
import tomllib
from contextlib import closing, suppress
from datetime import datetime

import httpx
import pytest
from pydantic import ValidationError

from rampwatch.config.delivery import QuietTime, Webhook
from rampwatch.connectors import webhooks
from rampwatch.connectors.store import alert_log
from rampwatch.connectors.store.alert_log import AlertLog
from rampwatch.core.errors import RampwatchError
from rampwatch.stream.live import senders
from tests.support.alerts import alert, delivered, sender
from tests.support.http_mocks import HttpMock, fake_time
from tests.support.servers import Alertmanager
from tests.support.sites import synthetic_site

PASSWORD, ITS_BCRYPT = "pä:ss word", "$2b$04$hnH/HSyiJj6xNcxhKOKBceUL4E04rRKGmKjUY9mUJj6TWsrHDcrk."
NIGHT = [{"start": "22:00", "end": "06:00"}]


class Limited(HttpMock):
    """Takes ``allowed`` more messages, and then answers as ntfy does at its daily limit."""

    allowed = 10**6

    def answer(self, request):
        if not self.allowed:
            return 429, {"code": 42908, "http": 429, "error": "limit reached: daily message quota reached"}
        self.allowed -= 1
        return 200, "ok"

    @property
    def taken(self):
        return [request for request in self.requests if request.status == 200]


@pytest.fixture
def server():
    with Limited() as mock:
        yield mock


@pytest.fixture
def alerts(tmp_path):
    with closing(AlertLog(tmp_path)) as log:
        yield log


def make_sender(server, alerts, **hook):
    delivery = {"mqtt": False, "webhooks": [{"url": f"{server.url}/topic", **hook}]}
    return senders.alert_senders(
        synthetic_site(1, site={"timezone": "Europe/Berlin"}, delivery=delivery), alerts
    )[0]


def step(alert_sender):
    with suppress(RampwatchError):
        alert_sender.step()


def at(text):
    return datetime.fromisoformat(text).timestamp()


def test_the_real_alertmanager_takes_a_basic_login(tmp_path):
    manager = Alertmanager(tmp_path)
    (tmp_path / "web.yml").write_text(json.dumps({"basic_auth_users": {"plant": ITS_BCRYPT}}))
    manager.command.append("--web.config.file=web.yml")
    with manager:
        for login in ({}, {"username": "plant", "password": "wrong"}):
            with pytest.raises(RampwatchError, match=r"401; check url, username and password$"):
                sender(manager, "alertmanager", path="", **login).send(alert())
        sender(manager, "alertmanager", path="", username="plant", password=PASSWORD).send(alert())
        [found] = httpx.get(f"{manager.url}/api/v2/alerts", auth=("plant", PASSWORD), trust_env=False).json()
    assert found["annotations"]["incident"] == "id1"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('username = "a"\npassword = "hush"\ntoken = "hush"', "not both"),
        ('password = "hush"', "add username"),
        ('username = "a"', "add password"),
        ('username = "a:b"\npassword = "hush"', "colon"),
        ('format = "alertmanager"\nremind_s = 60', "repeat_interval"),
        ('quiet = [{start = "10pm"}]', 'like "22:00"'),
        ("quiet = [{start = 22}]", 'like "22:00"'),
        ('quiet = [{days = ["Monday"]}]', "'mon'"),
    ],
)
def test_a_mistake_in_a_receiver_is_named(text, words):
    with pytest.raises(ValidationError, match=words) as caught:
        Webhook(url="http://127.0.0.1/", **tomllib.loads(text))
    assert "hush" not in str(caught.value)


def test_at_a_rate_limit_a_critical_alert_goes_first_and_all_others_follow_in_few_messages(server, tmp_path):
    server.allowed = 0
    older = [alert(n, state) for n in range(100) for state in ("firing", "resolved")]
    older += [alert(100, severity="critical"), alert(100, "resolved", severity="critical")]
    with closing(AlertLog(tmp_path)) as alerts:
        alert_sender = make_sender(server, alerts, format="ntfy")
        alerts.append([*older, alert(101, severity="critical")])
        with pytest.raises(RampwatchError, match="rate limit"):
            alert_sender.step()
        alerts.append([alert(102, severity="critical")])
        server.allowed = 1
        step(alert_sender)
        assert (server.taken[0].body[:17], server.taken[0].headers["Priority"]) == (b"Power fell (102).", "5")
        assert alert_sender.waiting == 203
    for server.allowed in (2, 3, 100):
        with closing(AlertLog(tmp_path)) as alerts:
            step(alert_sender := make_sender(server, alerts, format="ntfy"))
    numbers = [int(n) for request in server.taken for n in re.findall(rb"fell \((\d+)\)", request.body)]
    assert numbers == [102, 101, 100, 100, *sorted(2 * list(range(100)))]
    assert len(server.taken) < 10 and max(len(request.body) for request in server.taken) < 4096
    assert alert_sender.waiting == 0


def test_a_critical_alert_raised_during_a_pause_is_the_next_to_go(server, alerts, monkeypatch):
    clock, alert_sender = fake_time(monkeypatch, webhooks), make_sender(server, alerts)
    server.script = [(429, "", {"Retry-After": "30"})]
    alerts.append([alert(1)])
    step(alert_sender)
    with pytest.raises(RampwatchError, match="asked for a pause"):
        alert_sender.step()
    alerts.append([alert(2, severity="critical")])
    clock.sleep(30)
    alert_sender.step()
    assert delivered(server) == [("id2", "firing"), ("id1", "firing")]


def test_a_backlog_beyond_its_bound_is_counted_and_what_is_still_open_is_sent(server, alerts, monkeypatch):
    monkeypatch.setattr(alert_log, "KEPT", 4)
    alert_sender = make_sender(server, alerts)
    alerts.append([alert(0), *(alert(n, state) for n in range(1, 6) for state in ("firing", "resolved"))])
    alert_sender.step()
    alert_sender.step()
    assert [name for name, _ in delivered(server)] == ["backlog-7", "id0", "id4", "id4", "id5", "id5"]
    assert "so 6 alerts and events" in json.loads(server.taken[0].body)["message"]


def test_a_second_notice_is_sent_and_needs_acknowledging_anew(server, alerts):
    alert_sender = make_sender(server, alerts)
    alerts.append([alert()])
    alerts.acknowledge("id1", "Bo")
    alerts.append([alert(notice=2), alert(notice=2)])
    alert_sender.step()
    keys = [request.headers["Idempotency-Key"] for request in server.taken]
    assert keys == ["id1-firing", "id1-firing-notice2"]
    assert alerts.acknowledgements() == {}


def test_an_open_alarm_is_repeated_until_it_is_acknowledged_silenced_or_over(server, alerts, monkeypatch):
    clock, alert_sender = (
        fake_time(monkeypatch, senders),
        make_sender(server, alerts, remind_s=600, min_severity="info"),
    )
    alerts.append([alert(1), alert(2), alert(3, name="other"), alert(4), alert(5, severity="info")])
    alert_sender.step()
    for clock.now_s in (0, 599, 600):
        alert_sender.step()
    alerts.acknowledge("id2")
    alerts.silence("other", None, 3600)
    alerts.append([alert(4, "resolved")])
    for clock.now_s in (601, 1200):
        alert_sender.step()
    sent = [json.loads(request.body) for request in server.taken]
    reminders = [(each["id"], each["reminder"]) for each in sent if "reminder" in each]
    assert reminders == [("id1", 1), ("id2", 1), ("id3", 1), ("id4", 1), ("id1", 2)]
    assert sent[-1]["message"] == "Still open, and unacknowledged for another 10 min: Power fell (1)."


def test_a_quiet_night_lets_critical_alarms_through_and_sends_what_is_open_at_its_end(
    server, alerts, monkeypatch
):
    """The clocks go forward in this night."""
    clock, alert_sender = fake_time(monkeypatch, senders), make_sender(server, alerts, quiet=NIGHT)
    evening_s, night_s = at("2026-03-28T21:59+01:00"), at("2026-03-28T23:00+01:00")

    def sent_at(now_s, *events):
        before, clock.time = len(server.taken), lambda: now_s
        alerts.append(events)
        alert_sender.step()
        return delivered(server)[before:]

    assert sent_at(evening_s, alert(1, start_s=evening_s)) == [("id1", "firing")]
    events = [alert(n, state, night_s) for n, state in ((1, "resolved"), (2, "firing"), (2, "resolved"))]
    events += [alert(3, start_s=night_s), alert(4, start_s=night_s, severity="critical")]
    assert sent_at(night_s, *events) == [("id4", "firing")]
    assert alert_sender.waiting == 0
    alert_sender = make_sender(server, alerts, quiet=NIGHT)
    assert sent_at(at("2026-03-29T05:59+02:00")) == []
    assert sent_at(at("2026-03-29T06:00+02:00")) == [("id1", "resolved"), ("id3", "firing")]


@pytest.mark.parametrize(
    ("text", "quiet", "loud"),
    [
        ('days = ["sat", "sun"]', ["06 00:00", "07 23:59"], ["05 23:59", "08 00:00"]),
        ('days = ["sun"]\nstart = "22:00"\nend = "6:00"', ["07 22:00", "08 05:59"], ["07 05:00", "08 22:00"]),
        ("start = 12:00:00\nend = 13:00:00", ["08 12:00"], ["08 11:59", "08 13:00"]),
        ('start = "18:00"\nend = "24:00"', ["08 23:59"], ["08 00:00"]),
    ],
)
def test_a_quiet_time_belongs_to_the_day_on_which_it_starts(text, quiet, loud):
    """6 June 2026 is a Saturday."""
    stretch = QuietTime(**tomllib.loads(text))
    held = [
        when for when in quiet + loud if stretch.holds("warning", datetime.fromisoformat(f"2026-06-{when}"))
    ]
    assert held == quiet


def test_a_quiet_time_may_hold_critical_alarms_too(server, alerts):
    alert_sender = make_sender(server, alerts, quiet=[{"min_severity": "none"}])
    alerts.append([alert(start_s=time.time(), severity="critical")])
    alert_sender.step()
    assert server.requests == []
