import json
import time
from contextlib import closing
from datetime import datetime
from email.header import decode_header, make_header

import pytest

from rampwatch.connectors import webhooks
from rampwatch.connectors.store.alert_log import AlertLog
from rampwatch.connectors.webhooks import RefusedError
from rampwatch.core.errors import RampwatchError
from rampwatch.stream.live.senders import AlertSender
from tests.support.alerts import IN_2010, SECRET_PATH, alert, delivered, sender
from tests.support.http_mocks import HANG, HANG_UP, HttpMock, fake_time
from tests.support.servers import Alertmanager, certificate, wait_for

AWKWARD = 'Süd "1" <!channel> & \\ {x=y}, ☀'


@pytest.fixture
def server():
    with HttpMock() as mock:
        yield mock


@pytest.fixture
def alerts(tmp_path):
    with closing(AlertLog(tmp_path)) as log:
        yield log


def test_json_is_the_row(server):
    sender(server, path="/hook?key=a%26b", token="abc").send(
        alert(sensor=AWKWARD) | {"number": 4, "silenced": False}
    )
    [request] = server.requests
    assert (request.path, request.query) == ("/hook", {"key": "a&b"})
    assert json.loads(request.body) == alert(sensor=AWKWARD) | {"site": "oahu"}
    assert request.headers["Content-Type"] == "application/json"
    assert request.headers["Authorization"] == "Bearer abc"
    assert request.headers["Idempotency-Key"] == "id1-firing"


def test_slack_gets_text_that_can_mention_nobody(server):
    sender(server, "slack").send(alert(message="<!channel> *a* & <b|c>"))
    assert json.loads(server.requests[0].body) == {
        "text": "[WARNING] oahu: fleet-ramp\n"
        "&lt;!channel&gt; *a* &amp; &lt;b|c&gt; (2010-03-24 20:00:00 UTC)",
        "mrkdwn": False,
    }
    assert "Authorization" not in server.requests[0].headers


@pytest.mark.parametrize(
    ("state", "severity", "level", "priority"),
    [
        ("firing", "info", "INFO", "3"),
        ("firing", "warning", "WARNING", "4"),
        ("firing", "critical", "CRITICAL", "5"),
        ("resolved", "critical", "RESOLVED", "2"),
    ],
)
@pytest.mark.parametrize("site", ["oahu", AWKWARD, "=?UTF-8?Q?x?="])
def test_ntfy_gets_title_and_priority(server, state, severity, level, priority, site):
    sender(server, "ntfy", site).send(alert(state=state, severity=severity, message=AWKWARD))
    [request] = server.requests
    assert request.headers["Title"].isascii()
    assert str(make_header(decode_header(request.headers["Title"]))) == f"[{level}] {site}: fleet-ramp"
    assert request.headers["Priority"] == priority
    assert request.body.decode().startswith(f"{AWKWARD} (2010-03-24 20:00:0")


def test_ntfy_gets_no_more_than_it_shows_as_text(server):
    sender(server, "ntfy").send(alert(message="\ud83d." + "☀" * 5000))
    body = server.requests[0].body
    assert len(body) < 4096 and body.decode() == "?." + "☀" * 1332


@pytest.mark.parametrize(
    ("answer", "message", "is_final"),
    [
        ((400, "invalid_payload"), r"400 \(invalid_payload\).*skipped", True),
        ((413, ""), "413", True),
        ((400, "Client sent an HTTP request to an HTTPS server."), "begin its url with https", False),
        ((401, "bad token tk_hush"), "401; check url and token", False),
        ((404, f"Cannot POST {SECRET_PATH}"), "404; check url", False),
        ((410, "channel_is_archived"), "channel_is_archived", False),
        ((500, ""), "answered 500$", False),
        (HANG_UP, "can't be reached", False),
    ],
)
def test_failures_say_why_and_hold_no_secret(server, answer, message, is_final):
    server.always = answer
    with pytest.raises(RampwatchError, match=message) as caught:
        sender(server, "slack", token="tk_hush").send(alert())
    assert isinstance(caught.value, RefusedError) == is_final
    assert "hush" not in str(caught.value)


def test_a_silent_receiver_times_out(server):
    server.always = HANG
    with pytest.raises(RampwatchError, match=r"no answer in 0\.2 s"):
        sender(server, timeout_s=0.2).send(alert())


def test_a_redirect_is_not_followed(server):
    with HttpMock() as elsewhere:
        server.always = 307, "", {"Location": elsewhere.url}
        with pytest.raises(RampwatchError, match="final url"):
            sender(server).send(alert())
    assert elsewhere.requests == []


def test_retry_after_is_obeyed(server, monkeypatch):
    clock, hook = fake_time(monkeypatch, webhooks), sender(server)
    server.script = [(429, "", {"Retry-After": "30"})]
    with pytest.raises(RampwatchError, match="429"):
        hook.send(alert())
    hook.send(alert())
    assert (clock.now_s, delivered(server)) == (30, [("id1", "firing")])


def test_https_checks_the_certificate(tmp_path, monkeypatch):
    cert, key = certificate(tmp_path)
    with HttpMock(tls=(cert, key)) as server:
        with pytest.raises(RampwatchError, match="CERTIFICATE_VERIFY_FAILED"):
            sender(server).send(alert())
        monkeypatch.setenv("SSL_CERT_FILE", str(cert))
        sender(server).send(alert())
    assert delivered(server) == [("id1", "firing")]


def test_alerts_arrive_once_and_in_order_through_failures_and_restarts(server, tmp_path):
    events = [alert(1), alert(2), alert(1, "resolved"), alert(3), alert(2, "resolved")]
    server.script = [(500, ""), None, (503, ""), (401, ""), None, None, (429, ""), None]
    for attempt in range(5):
        with closing(AlertLog(tmp_path)) as alerts:
            alert_sender = AlertSender("hook", "key", sender(server), alerts)
            alerts.append(events)
            if attempt < 4:
                with pytest.raises(RampwatchError):
                    alert_sender.step()
            else:
                alert_sender.step()
                assert alert_sender.waiting == 0
    assert delivered(server) == [(event["id"], event["state"]) for event in events]


def test_a_lost_answer_is_followed_by_the_same_request(server, alerts):
    alert_sender = AlertSender("hook", "key", sender(server), alerts)
    alerts.append([alert()])
    server.script = [HANG_UP]
    with pytest.raises(RampwatchError):
        alert_sender.step()
    alert_sender.step()
    first, second = server.requests
    assert (first.body, first.headers["Idempotency-Key"]) == (second.body, second.headers["Idempotency-Key"])


def test_a_refused_silenced_or_minor_alert_holds_up_no_other(server, alerts, caplog):
    alert_sender = AlertSender("hook", "key", sender(server), alerts, "warning")
    alerts.silence("quiet", None, 3600)
    alerts.append([alert(1), alert(2, name="quiet"), alert(3, severity="info"), alert(4)])
    server.script = [(400, "")]
    alert_sender.step()
    assert delivered(server) == [("id4", "firing")]
    assert "skipped" in caplog.text and "hush" not in caplog.text


@pytest.mark.parametrize(
    ("path", "used"),
    [("", "/api/v2/alerts"), ("/am/", "/am/api/v2/alerts"), ("/api/v2/alerts", "/api/v2/alerts")],
)
def test_alertmanagers_route_is_added_where_it_is_missing(server, path, used):
    sender(server, "alertmanager", path=path).send(alert())
    assert server.requests[0].path == used


def test_only_alertmanager_hears_of_an_alert_again_once_a_minute(server, monkeypatch):
    clock = fake_time(monkeypatch, webhooks)
    hooks = [sender(server, style) for style in ("json", "slack", "ntfy", "alertmanager")]
    for clock.now_s in range(0, 150, 10):
        for hook in hooks:
            hook.idle([])
            hook.idle([alert()])
    assert [request.path for request in server.requests] == [f"{SECRET_PATH}/api/v2/alerts"] * 3


# The real Alertmanager


@pytest.fixture
def manager(tmp_path):
    with Alertmanager(tmp_path / "manager") as server:
        yield server


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.mark.parametrize("data_clock", ["2010", "live", "future"])
@pytest.mark.parametrize("ahead_s", [0, 20])
def test_alertmanager_sees_firing_resolved_and_firing_again(
    manager, alerts, monkeypatch, data_clock, ahead_s
):
    """``ahead_s`` is how far our clock is ahead of its."""
    clock = fake_time(monkeypatch, webhooks)
    clock.time = lambda: time.time() + ahead_s
    start_s = {"2010": IN_2010, "live": int(clock.time()) - 7, "future": 4e9}[data_clock]
    alert_sender = AlertSender("hook", "key", sender(manager, "alertmanager", AWKWARD, ""), alerts)

    def after(*events):
        alerts.append(events)
        alert_sender.step()
        return manager.alerts()

    names = {"name": f"rule {AWKWARD}", "sensor": AWKWARD, "message": f"{AWKWARD}\nmore"}
    [first] = after(alert(1, start_s=start_s, **names))
    assert first["labels"] == {
        "alertname": names["name"],
        "site": AWKWARD,
        "sensor": AWKWARD,
        "kind": "ramp",
        "severity": "warning",
    }
    assert first["annotations"] == {"summary": names["message"], "incident": "id1"}
    assert first["status"]["state"] != "suppressed"
    assert after(alert(1, "resolved", start_s, **names)) == []
    [second] = after(alert(2, start_s=start_s + 6, **names))
    assert second["annotations"]["incident"] == "id2"
    if data_clock != "future":
        assert [seconds(found["startsAt"]) for found in (first, second)] == [start_s, start_s + 6]
    [third] = after(alert(2, "resolved", start_s + 6, **names), alert(3, start_s=start_s + 12, **names))
    assert third["annotations"]["incident"] == "id3"


def test_alertmanager_is_kept_informed_and_forgets_a_dead_service(manager, alerts, monkeypatch):
    clock = fake_time(monkeypatch, webhooks)
    alert_sender = AlertSender("hook", "key", sender(manager, "alertmanager", path=""), alerts)
    alerts.append([alert()])
    alert_sender.step()
    [first] = manager.alerts()
    alert_sender.step()
    [again] = manager.alerts()
    assert seconds(again["endsAt"]) > seconds(first["endsAt"]) and again["startsAt"] == first["startsAt"]

    manager.kill()
    clock.sleep(61)
    with pytest.raises(RampwatchError, match="can't be reached"):
        alert_sender.step()
    manager.start()
    assert manager.alerts() == []
    monkeypatch.setattr(webhooks, "_LIFE_S", 3.0)
    alert_sender.step()
    assert [found["labels"]["alertname"] for found in manager.alerts()] == ["fleet-ramp"]
    wait_for(lambda: not manager.alerts())
