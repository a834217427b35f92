import pytest

from tests.support.devices import ISO, T0, Listener

FEED = {"topic": "{sensor}", "format": "json", "value": "v", "time": "t"}
BERLIN = {"timezone": "Europe/Berlin"}
FIRST_0230 = 1_792_888_200  # 2026-10-25 00:30 UTC


@pytest.mark.parametrize(
    "stamp",
    [
        T0 + 0.25,
        T0 * 1000 + 250,
        T0 * 1000 + 250.0,
        T0 * 10**6 + 250_000,
        T0 * 10**9 + 250_000_000,
        f"{T0}.25",
        f"{T0}250",
        f"{ISO}.25Z",
        f"{ISO}.250000000z",
        "2026-06-10T01:13:20.25+13:00",
        "2026-06-09T14:13:20.25+0200",
        "2026-06-09 12:13:20.25 UTC",
        "2026-06-09 14:13:20.25",
    ],
)
def test_spellings_of_one_instant(stamp):
    assert Listener(FEED, site=BERLIN).hear("a", {"t": stamp, "v": 1}, at=0) == [("a", T0 + 0.25, 1)]


@pytest.mark.parametrize(
    "stamp", [None, True, -1, 1e30, "", "2026-06-09", "12:13:20", "2026-03-29T02:30:00", [T0]]
)
def test_what_is_no_time(stamp):
    assert Listener(FEED, site=BERLIN).refuses("a", {"t": stamp, "v": 1}) == ["bad_time"]


def test_a_feed_has_its_own_zone_and_spelling():
    feed = Listener(
        FEED | {"timezone": "Pacific/Honolulu", "time_format": "%m/%d/%y %I:%M:%S %p"}, site=BERLIN
    )
    assert feed.hear("a", {"t": "06/09/26 02:13:20 AM", "v": 1}) == [("a", T0, 1)]


def tasmota_time(plug, clock, at):
    payload = {"Time": f"2026-10-25T{clock}", "ENERGY": {"Power": 1}}
    return plug.hear("tele/a/SENSOR", payload, at=at)[0][1]


def test_live_times_in_the_repeated_hour_go_by_their_arrival():
    plug = Listener({"preset": "tasmota"}, site=BERLIN)
    instants = [FIRST_0230, FIRST_0230 + 3600]
    assert [tasmota_time(plug, "02:30:00", at + 0.4) for at in instants] == instants


def test_late_times_in_the_repeated_hour_go_by_their_order():
    plug = Listener({"preset": "tasmota"}, site=BERLIN)
    clocks = ["02:30:00", "02:30:00", "02:29:58", "02:59:59", "02:00:00", "02:30:00", "02:59:59", "03:00:00"]
    offsets = [tasmota_time(plug, clock, FIRST_0230 + 10**6) - FIRST_0230 for clock in clocks]
    assert offsets == [0, 0, -2, 1799, 1800, 3600, 5399, 5400]
