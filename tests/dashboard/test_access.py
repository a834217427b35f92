import asyncio
import logging
import socket
import threading
from urllib.parse import urlsplit

import httpx
import pytest
from pydantic import ValidationError

from rampwatch.config.services import DashboardSection
from rampwatch.core.errors import RampwatchError
from rampwatch.dashboard import serve, serve_overview
from rampwatch.dashboard.access import Guard
from rampwatch.dashboard.site_app import site_app
from tests.support.dashboard import client, events

TOKEN = "correct horse+battery"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
VIEW_TOKEN = "wall screen"
SILENCE = {"duration_s": 60}


@pytest.fixture
def locked(warm, monkeypatch):
    monkeypatch.setattr(
        warm.config, "dashboard", DashboardSection(port=0, token=TOKEN, view_token=VIEW_TOKEN)
    )
    with serve(warm.service) as url, client(url) as http:
        yield http


def test_with_a_token_every_route_needs_it(warm, locked):
    for route in site_app(warm.service).routes:
        for method in getattr(route, "methods", {"GET"}) - {"HEAD"}:
            path = route.path.replace("/static", "/static/site.html")
            answer = locked.request(method, path)
            assert answer.status_code == (200 if path == "/healthz" else 401), path
    assert locked.get("healthz").json() == {"ok": True}
    assert "problems" in locked.get("healthz", headers=BEARER).json()
    assert locked.get("metrics", headers=BEARER | {"Host": "plant.example"}).status_code == 200


@pytest.mark.parametrize("header", [b"Bearer", b"Bearer correct", b"Bearer \xe9", b"Basic " + TOKEN.encode()])
def test_a_wrong_token_is_refused(locked, header):
    assert locked.get("api/status", headers={"Authorization": header}).status_code == 401


@pytest.mark.parametrize("signs_in", [False, True])
def test_the_view_token_reads_everything_and_changes_nothing(warm, locked, signs_in):
    if signs_in:
        locked.post("signin", data={"token": VIEW_TOKEN})
    headers = {} if signs_in else {"Authorization": f"Bearer {VIEW_TOKEN}"}
    for route in site_app(warm.service).routes:
        for method in getattr(route, "methods", {"GET"}) - {"HEAD"}:
            with locked.stream(method, route.path, headers=headers) as answer:
                assert answer.status_code != 401, route.path
                assert (answer.status_code == 403) == (method != "GET"), route.path
    assert "viewing only" in locked.post("api/silences", json=SILENCE, headers=headers).text
    assert "problems" in locked.get("healthz", headers=headers).json()
    assert warm.service.alerts.silences() == []


def through_guard(settings, kind="http", token=""):
    """The scopes that reach the app, and what is answered in its place."""
    reached, answers = [], []

    async def app(scope, *_):
        reached.append(scope)

    async def send(message):
        answers.append(message["type"])

    headers = [(b"host", b"localhost"), (b"authorization", f"Bearer {token}".encode())]
    scope = {"type": kind, "method": "GET", "path": "/healthz", "headers": headers}
    asyncio.run(Guard(app, settings)(scope, None, send))
    return reached, answers


def test_a_route_is_told_whether_its_caller_may_change_things():
    locked = DashboardSection(token=TOKEN, view_token=VIEW_TOKEN)
    cases = [
        (locked, TOKEN, True),
        (locked, VIEW_TOKEN, False),
        (locked, "", False),
        (DashboardSection(), "", True),
    ]
    for settings, token, may_change in cases:
        assert through_guard(settings, token=token)[0][0]["state"]["may_change"] is may_change


def test_nothing_but_http_and_the_servers_own_start_reaches_the_app():
    assert through_guard(DashboardSection(), "websocket") == ([], ["websocket.close"])
    assert through_guard(DashboardSection(), "webtransport") == ([], [])
    assert through_guard(DashboardSection(), "lifespan")[0]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"token": " "}, "not blank"),
        ({"token": TOKEN, "view_token": "  "}, "not blank"),
        ({"view_token": VIEW_TOKEN}, "add token"),
        ({"token": TOKEN, "view_token": TOKEN + " "}, "its own secret"),
    ],
)
def test_tokens_that_would_guard_nothing_are_refused(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        DashboardSection(**keys)


def test_signing_in_and_out(locked, caplog):
    caplog.set_level(logging.DEBUG)
    assert locked.get("api/status", params={"token": TOKEN}).status_code == 401
    caplog.clear()
    assert "That is not the token" in locked.post("signin", data={"token": "guess"}).text
    assert not locked.cookies
    cookie = locked.post("signin", data={"token": TOKEN}).headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=strict" in cookie and "horse" not in cookie
    assert locked.get("api/status").status_code == 200
    assert (
        locked.post("api/silences", json=SILENCE, headers={"Origin": "http://other.example"}).status_code
        == 403
    )
    locked.post("signout")
    assert locked.get("api/status").status_code == 401
    assert "horse" not in caplog.text


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_other_origins_change_nothing(warm, headers):
    assert warm.http.post("api/silences", json=SILENCE, headers=headers).status_code == 403
    assert warm.http.delete("api/silences/1", headers=headers).status_code == 403
    assert warm.service.alerts.silences() == []
    assert "access-control-allow-origin" not in warm.http.get("api/status", headers=headers).headers


def test_the_pages_own_origin_is_let_through(warm):
    assert warm.http.delete("api/silences/1", headers={"Origin": warm.url.rstrip("/")}).status_code == 404


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:80", 200), ("[::1]:8080", 200), ("127.0.0.1", 200), ("other.example", 403),
     ("127.0.0.1.other.example:80", 403), ("localhost.other.example", 403)],
)  # fmt: skip
def test_without_a_token_only_loopback_names_are_served(warm, host, status):
    assert warm.http.get("api/status", headers={"Host": host}).status_code == status


@pytest.mark.parametrize("path", ["", "static/js/site/main.js", "api/status", "nothing"])
def test_every_answer_is_confined(warm, path):
    headers = warm.http.get(path).headers
    assert headers["content-security-policy"].startswith("default-src 'none'")
    assert "unsafe" not in headers["content-security-policy"]
    assert headers["x-content-type-options"] == "nosniff"


def test_a_taken_port(warm, monkeypatch, caplog):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        settings = DashboardSection(port=port)
        monkeypatch.setattr(warm.config, "dashboard", settings)
        with pytest.raises(RampwatchError, match=f"port {port} is taken"), serve(warm.service):
            pass
        with serve(warm.service, any_port=True) as url:
            assert urlsplit(url).port != port
        settings.model_fields_set.remove("port")
        with serve_overview(settings, list) as url:
            assert urlsplit(url).port != port
    assert caplog.text.count(f"port {port} is taken, so") == 2


def test_it_stops_with_a_stream_open_and_frees_its_port(caplog):
    before = set(threading.enumerate())
    with client("") as http:
        with serve_overview(DashboardSection(port=0), list) as url:
            stream = events(http.send(http.build_request("GET", f"{url}api/events"), stream=True))
            assert next(stream) == ("sites", {"sites": [], "needs_token": False})
        with pytest.raises(httpx.TransportError):
            list(stream)
    assert "dashboard" not in {thread.name for thread in set(threading.enumerate()) - before}
    with serve_overview(DashboardSection(port=urlsplit(url).port), list) as again:
        assert again == url
    assert [record.message for record in caplog.records if record.levelno >= logging.WARNING] == []
