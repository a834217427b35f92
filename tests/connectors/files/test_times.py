from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from rampwatch.connectors.files import formats
from rampwatch.core.errors import DataError
from tests.support.files import EXPECTED, IDS, read, warnings_of, wide

BERLIN = ZoneInfo("Europe/Berlin")


def epoch(moment):
    return int(moment.replace(tzinfo=UTC).timestamp())


def serial(moment):
    return (moment - datetime(1899, 12, 30)) / timedelta(days=1)


def shifted(moment, hours):
    return moment.replace(tzinfo=UTC).astimezone(timezone(timedelta(hours=hours)))


def times(tmp_path, cells, zone="UTC", name="time", **options):
    rows = [[name, "a1"], *([cell, i] for i, cell in enumerate(cells))]
    return [time_s for _, time_s, _ in read(tmp_path, rows, ["a1"], zone, **options)]


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y/%m/%d %H:%M:%S", "%Y-%m-%d %H:%M:%S,000"),
        *("%d.%m.%Y %H:%M:%S", "%d.%m.%y %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%-m/%-d/%Y %-I:%M:%S %p"),
        *("%m/%d/%y %I:%M:%S%p", "%d-%b-%Y %H:%M:%S", "%d-%b-%y %H:%M:%S", "%B %dth, %Y at %I:%M:%S %p"),
        *(
            "%a, %d %b %Y %H:%M:%S GMT",
            "%a %b %d %H:%M:%S UTC %Y",
            "%d. März %Y %H:%M:%S",
            "%H:%M:%S %d.%m.%Y",
        ),
        *(
            "%Y%m%dT%H%M%SZ",
            "%Y%m%d%H%M%S",
            "%Y-%m-%d_%H-%M-%S",
            "%Y年%m月%d日 %H:%M:%S",
            "%d.%m.%Y %H.%M.%S",
        ),
        *("%d%b%Y:%H:%M:%S", "%Y-%m-%d %H:%M:%S +0000 UTC", "%Y-%m-%d %H:%M:%S+00", " %Y-%m-%d %H:%M:%S "),
    ],
)
def test_spellings(tmp_path, form):
    assert read(tmp_path, wide(lambda t: t.strftime(form))) == EXPECTED


@pytest.mark.parametrize(
    ("titles", "time"),
    [
        *((["time"], lambda t, n=n: epoch(t) * 10**n) for n in (0, 3, 6, 9)),
        (["when"], serial),
        (["when"], lambda t: f"{epoch(t)}.0"),
        *((["time"], lambda t, n=n: f"{serial(t):.{n}f}") for n in (5, 6, 10, 15)),
        (["time"], lambda t: shifted(t, 5.5).isoformat()),
        (["time"], lambda t: shifted(t, -7).strftime("%m/%d/%Y %I:%M:%S %p %z")),
        (["time"], lambda t: shifted(t, 1).strftime("%d.%m.%Y %H:%M:%S CET")),
        (
            ["time"],
            lambda t: shifted(t, -7).strftime("%a %b %d %Y %H:%M:%S GMT-0700 (Pacific Daylight Time)"),
        ),
        (["Time (UTC+2)"], lambda t: shifted(t, 2).strftime("%F %T")),
        (["Time (-03:00)"], lambda t: shifted(t, -3).strftime("%F %T")),
        (["Time (Europe/Berlin)"], lambda t: shifted(t, 1).strftime("%F %T")),
        (["time", "tz"], lambda t: [shifted(t, 2).strftime("%F %T"), "+02:00"]),
        (["local time", "UTC time"], lambda t: [shifted(t, 2).strftime("%F %T"), str(t)]),
        (["Datum", "Uhrzeit"], lambda t: [t.strftime("%d.%m.%Y"), t.strftime("%T")]),
        (["time", "date"], lambda t: [t.strftime("%I:%M:%S %p"), t.strftime("%F")]),
        (["date", "time"], lambda t: [t.strftime("%F 00:00:00"), t.strftime("%T")]),
        (["date", "time"], lambda t: [t.strftime("%Y%m%d"), t.strftime("%T")]),
        (["date", "time"], lambda t: [int(serial(t)), serial(t) % 1]),
        (["Year", "Month", "Day", "Hour", "Minute", "Second"], lambda t: list(t.timetuple()[:6])),
        (["DATE (MM/DD/YYYY)", "MST"], lambda t: shifted(t, -7).strftime("%m/%d/%Y %T").split()),
        (["Seconds", "Year", "DOY", "HST"], lambda t: shifted(t, -10).strftime("%S %Y %j %-H%M").split()),
    ],
)
def test_numbers_zones_and_split_columns(tmp_path, caplog, titles, time):
    assert read(tmp_path, wide(time, header=[*titles, *IDS])) == EXPECTED
    assert not warnings_of(caplog)


def test_fractions_of_a_second_agree_in_every_spelling(tmp_path):
    moment = datetime(2014, 7, 17, 11, 0, 0, 123000)
    cells = [
        moment.isoformat(),
        "17.07.2014 11:00:00,123",
        "1405594800.123",
        "1405594800123",
        "1405594800123000000",
    ]
    for cell in (*cells, repr(serial(moment))):
        assert times(tmp_path, [cell]) == [1405594800.123]


def test_the_end_of_a_day_and_impossible_times(tmp_path, caplog):
    cells = ["2024-01-30", "2024-01-31 24:00", "2024-02-30 10:00", "2024-01-31 25:00", "2024-01-31 10:00"]
    assert times(tmp_path, cells) == [1706572800, 1706695200, 1706745600]
    assert "2 row(s) left out for having no readable time" in warnings_of(caplog)


def test_day_and_month_are_not_guessed(tmp_path):
    cells = ["01/02/2024 00:00", "01/02/2024 00:01"]
    with pytest.raises(DataError, match=r"2024-01-02 or 2024-02-01.*--date-order \(\[files\] date_order\)"):
        times(tmp_path, cells)
    february, january = epoch(datetime(2024, 2, 1)), epoch(datetime(2024, 1, 2))
    assert times(tmp_path, cells, date_order="dmy")[0] == february
    assert times(tmp_path, cells, date_order="mdy")[0] == january
    assert times(tmp_path, cells, name="Date (MM/DD/YYYY)")[0] == january
    assert times(tmp_path, ["01.02.2024 00:00"]) == [february]
    assert times(tmp_path, ["02/02/2024 00:00"]) == [february + 86400]


def test_a_late_date_settles_the_order_of_earlier_ones(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "BLOCK_CHARS", 50)
    days = [datetime(2024, 2, 1) + timedelta(hours=6 * i) for i in range(52)]
    assert times(tmp_path, [f"{day:%m/%d/%Y %H:%M}" for day in days]) == [*map(epoch, days)]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/02/2024 10:00", "02/14/2024 10:00"], "different orders.*--date-order"),
        (["2024-01-03 10:00", "2024-12-03 10:00", "13/03/2024 10:00"], "spreadsheet.*--date-order"),
        (["24/03/25 10:00"], "as dmy or ymd"),
        (["0", "1", "2"], "--time-format"),
        (["36000", "36001"], "--time-format"),
        (["36000.5", "36001"], "--time-format"),
        (["2024032410", "2024032411"], "a date and an hour"),
        (["10:00:00", "10:00:01"], "has no date"),
        (["2024-03-24 10:00 IST"], "'IST'.*--file-timezone"),
    ],
)
def test_refusals(tmp_path, cells, message):
    with pytest.raises(DataError, match=message):
        times(tmp_path, cells)


def test_options_for_times(tmp_path):
    assert times(tmp_path, ["0", "1.5"], time_format="s") == [0, 1.5]
    assert times(tmp_path, ["2024-084 10h"], time_format="%Y-%j %Hh") == [1711274400]
    assert times(tmp_path, ["2024-03-24 15:30 IST"], timezone="Asia/Kolkata") == [1711274400]
    assert times(tmp_path, ["2024-03-24 11:00"], "Asia/Tokyo", timezone="Europe/Berlin") == [1711274400]
    rows = wide(lambda t: [str(t - timedelta(hours=1)), str(t)], header=["from", "to", *IDS])
    with pytest.raises(DataError, match=r"'from', 'to'.*--time-column"):
        read(tmp_path, rows)
    assert read(tmp_path, rows, time_column="TO") == read(tmp_path, rows, time_column=[2]) == EXPECTED


def local_rows(start, step_s, count, zone=BERLIN, sensors=None):
    """Rows on a local clock whose value is their true time."""
    moments = [epoch(start) + i * step_s for i in range(count)]
    stamps = [(datetime.fromtimestamp(t, zone).strftime("%F %T"), t) for t in moments]
    if sensors:
        return [["time", "sensor", "value"], *([text, name, t] for text, t in stamps for name in sensors)]
    return [["time", "a1"], *map(list, stamps)]


@pytest.mark.parametrize("step_s", [60, 1800, 3600])
@pytest.mark.parametrize("order", ["oldest", "newest", "long", "by sensor"])
@pytest.mark.parametrize(
    ("start", "zone"),
    [
        (datetime(2026, 10, 24, 22), "Europe/Berlin"),
        (datetime(2026, 3, 28, 22), "Europe/Berlin"),
        (datetime(2026, 10, 24, 22), "Europe/Dublin"),
        (datetime(2026, 4, 5, 0), "America/Santiago"),
    ],
)
def test_the_order_of_rows_settles_a_clock_change(tmp_path, monkeypatch, start, zone, order, step_s):
    monkeypatch.setattr(formats, "BLOCK_CHARS", 500)
    sensors = IDS[:2] if order in ("long", "by sensor") else None
    header, *rows = local_rows(start, step_s, 6 * 3600 // step_s, ZoneInfo(zone), sensors)
    rows = (
        rows[::-1]
        if order == "newest"
        else sorted(rows, key=lambda r: r[1])
        if order == "by sensor"
        else rows
    )
    samples = read(tmp_path, [header, *rows], zone=zone)
    assert (
        [time_s for _, time_s, _ in samples]
        == [value for _, _, value in samples]
        == sorted(r[-1] for r in rows)
    )


@pytest.mark.parametrize("part", [slice(0, 10), slice(13, None)])
def test_a_file_that_ends_or_starts_in_the_repeated_hour(tmp_path, part):
    header, *rows = local_rows(datetime(2026, 10, 24, 22), 900, 24)
    assert [t for _, t, _ in read(tmp_path, [header, *rows[part]], zone="Europe/Berlin")] == [
        r[1] for r in rows[part]
    ]


def test_an_hour_that_is_there_once_or_sorted_is_not_guessed(tmp_path, caplog):
    cells, zone = ["2026-10-25 01:30", "2026-10-25 02:30", "2026-10-25 03:30"], "Europe/Berlin"
    with pytest.raises(DataError, match=r"02:30:00 in line 3 comes twice.*--repeated-hour"):
        times(tmp_path, cells, zone)
    first = epoch(datetime(2026, 10, 25, 0, 30))
    assert times(tmp_path, cells, zone, repeated_hour="first")[1] == first
    assert times(tmp_path, cells, zone, repeated_hour="second")[1] == first + 3600
    assert len(times(tmp_path, cells, zone, repeated_hour="skip")) == 2
    assert "1 row(s) left out at a clock change" in warnings_of(caplog)
    header, *rows = local_rows(datetime(2026, 10, 24, 22), 900, 24)
    with pytest.raises(DataError, match="comes twice"):
        read(tmp_path, [header, *sorted(rows)], zone=zone)


def test_one_time_twice_is_both_passes(tmp_path):
    assert times(tmp_path, ["2026-10-25T02:30:00"] * 2, "Europe/Berlin") == [1792888200, 1792891800]


def test_a_reading_in_the_skipped_hour_shows_a_wrong_zone(tmp_path):
    rows = [["time", "a1"], ["2026-03-29 01:30", 1], ["2026-03-29 02:30", 2], ["2026-03-29 03:30", 3]]
    with pytest.raises(DataError, match=r"line 3 does not exist in Europe/Berlin.*--file-timezone"):
        read(tmp_path, rows, zone="Europe/Berlin")
    rows[2][1] = ""
    assert [t for _, t, _ in read(tmp_path, rows, zone="Europe/Berlin")] == [1774744200, 1774747800]
