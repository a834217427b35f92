import base64
import itertools
import logging
import random

import numpy as np
import pytest

from rampwatch.config.services import InfluxSection
from rampwatch.connectors import influx
from rampwatch.connectors.influx import InfluxError, InfluxWriter
from rampwatch.connectors.line_protocol import lines
from rampwatch.core import logs
from rampwatch.core.results import Measurement
from tests.support.http_mocks import HANG, HANG_UP, HttpMock, InfluxMock, fake_time
from tests.support.servers import Influxd, certificate

ROWS = Measurement("m", ("sensor",), {"x": "float", "n": "int", "ok": "bool", "note": "text"})
OTHER = Measurement("other", (), {"x": "float"})
VERSIONS = ["1.8", "2.0", "2", "3", "3.5"]
SECRET = "s3cr3t-Zq/9+="


@pytest.fixture(autouse=True)
def no_hidden_secrets(monkeypatch):
    monkeypatch.setattr(logs, "_secrets", set())


@pytest.fixture(scope="module")
def influxd(tmp_path_factory):
    with Influxd(tmp_path_factory.mktemp("influxd"), "max-body-size = 1000000") as server:
        yield server


def writer(server, **settings):
    return InfluxWriter(InfluxSection(**{"url": server.url} | settings), "site")


def rows(count=20, **bad):
    """``rows(CONFLICT=[3])`` gives row 3 that sensor."""
    names = {row: word for word, numbers in bad.items() for row in numbers}
    return ROWS.table(np.arange(count), sensor=[names.get(k, "s") for k in range(count)], x=np.arange(count))


def lines_of(*tables):
    return {line for table in tables for line in lines(table, "site")}


# The real InfluxDB 1.6


def test_floats_of_every_size_read_back_exactly(influxd):
    x = np.outer([1, -1.2345678901234567], 10.0 ** np.arange(-300, 301, 3)).ravel()
    writer(influxd, bucket="sizes").write([ROWS.table(np.arange(len(x)), sensor="s", x=x)])
    assert [float(row["x"]) for row in influxd.query("SELECT x FROM m", "sizes")] == x.tolist()


@pytest.mark.parametrize("bucket", ["new", 'a "b" ü; c'])
def test_the_database_is_created_and_rows_read_back_exactly(influxd, bucket):
    table = ROWS.table(
        [1269424800.0, 1269424800.001, 1269424800.25, 1781000000.1],
        sensor="s",
        x=[0, 0.1 + 0.2, -1.7e308, 5e-324],
        n=[0, np.nan, -3, 2**40],
        ok=[1, 0, np.nan, 1],
        note=["", "a", "", "b"],
    )
    sink = writer(influxd, bucket=bucket, url=influxd.url + "/")
    assert sink.ping().startswith("1.")
    assert {"name": bucket} not in influxd.query("SHOW DATABASES")
    for _ in range(2):
        sink.write([table])
    assert influxd.query("SELECT * FROM m", bucket) == [row | {"site": "site"} for row in table.records()]


def test_awkward_text_reads_back_as_written(influxd):
    texts = ["".join(chars) for n in (1, 2, 3, 4) for chars in itertools.product('a, ="\\\n', repeat=n)]
    texts += ["Süd ☀ 東 😀", "<script>", "'; DROP DATABASE x", "#1", 'a"\nm,sensor=forged x=1 5\n']
    tags = [text for text in texts if "\n" not in text and not text.endswith("\\")]
    notes = [*texts, "a\r\nb\tc"]
    tags = list(itertools.islice(itertools.cycle(tags), len(notes)))
    random.Random(0).shuffle(notes)
    sink = InfluxWriter(InfluxSection(url=influxd.url, bucket="text"), 'my "site", a=b')
    sink.write([ROWS.table(np.arange(len(notes)), sensor=tags, note=notes)])
    found = influxd.query("SELECT * FROM m", "text")
    assert {row["site"] for row in found} == {'my "site", a=b'}
    assert [(row["sensor"], row["note"]) for row in found] == [
        (tag, note.replace("\n", " ") if "\\ " in tag else note)
        for tag, note in zip(tags, notes, strict=True)
    ]


def test_text_that_cannot_be_stored_as_it_is_loses_no_row(influxd):
    table = ROWS.table([1, 2, 3], sensor=["a\nb", "c\\", "d"], note=["x", "y", "half a pair \ud83d"])
    writer(influxd, bucket="mended").write([table])
    found = [(row["sensor"], row["note"]) for row in influxd.query("SELECT * FROM m", "mended")]
    assert found == [("a b", "x"), ("c\\ ", "y"), ("d", "half a pair ?")]


def test_a_type_conflict_or_an_impossible_time_blocks_no_other_row(influxd, caplog):
    sink = writer(influxd, bucket="conflict")
    sink.write([Measurement("m", (), {"n": "text"}).table(0, n="seven")])
    sink.write([ROWS.table([1, 2, 3], sensor="s", x=[1, 2, 3], n=[np.nan, 7, np.nan]), OTHER.table(1, x=1)])
    sink.write([ROWS.table([4, 1e14, 5], sensor="s", x=[4, 0, 5])])
    sink.write([ROWS.table(1e14, sensor="s", x=0)])
    assert [row["x"] for row in influxd.query("SELECT x FROM m", "conflict")] == [1, 3, 4, 5]
    assert len(influxd.query("SELECT x FROM other", "conflict")) == 1
    assert (sink.written, sink.refused) == (6, 3)
    assert caplog.text.count("refused") == 1 and "field type conflict" in caplog.text


def test_a_backlog_over_the_body_limit_arrives_whole(influxd):
    sink = writer(influxd, bucket="large")
    sink.write([ROWS.table(np.arange(12_000), sensor="s", note="n" * 400)])
    assert influxd.query("SELECT count(note) FROM m", "large")[0]["count"] == sink.written == 12_000


def test_a_retention_policy_is_named_after_the_database(influxd):
    influxd.query("CREATE DATABASE kept")
    sink = writer(influxd, bucket="kept/long")
    with pytest.raises(InfluxError, match="retention policy not found"):
        sink.write([rows()])
    influxd.query('CREATE RETENTION POLICY "long" ON kept DURATION INF REPLICATION 1')
    sink.write([rows()])
    assert len(influxd.query('SELECT x FROM "long".m', "kept")) == 20


def test_logins_and_a_restart(tmp_path):
    password = "pä ss:wörd"
    with Influxd(tmp_path, "auth-enabled = true") as server:
        server.query(f"CREATE USER admin WITH PASSWORD '{password}' WITH ALL PRIVILEGES")
        admin = {"u": "admin", "p": password}
        server.query(f"CREATE USER plain WITH PASSWORD '{SECRET}'", **admin)
        plain = writer(server, username="plain", password=SECRET)
        with pytest.raises(InfluxError, match=r"404.*create the bucket"):
            plain.write([rows()])
        sink = writer(server, username="admin", password=password)
        sink.write([rows(5)])
        for refused, message in [
            (plain, "403.*right to write"),
            (writer(server), "401.*username and password"),
            (writer(server, username="admin", password="wrong"), "401"),
        ]:
            with pytest.raises(InfluxError, match=message):
                refused.write([rows()])
            with pytest.raises(InfluxError, match=message):
                refused.ping()
        server.query("GRANT WRITE ON rampwatch TO plain", **admin)
        writer(server, token=f"plain:{SECRET}").write([rows(10)])
        server.kill()
        with pytest.raises(InfluxError, match=r"can't be reached.*check that it runs"):
            sink.write([rows()])
        server.start()
        sink.write([rows()])
        assert len(server.query("SELECT x FROM m", **admin)) == 20


def test_plain_http_to_a_tls_port_loses_nothing(tmp_path):
    cert, key = certificate(tmp_path)
    tls = "https-enabled = true", f'https-certificate = "{cert}"', f'https-private-key = "{key}"'
    with Influxd(tmp_path, *tls) as server:
        with pytest.raises(InfluxError):
            writer(server).write([rows()])
        sink = writer(server, url=server.url.replace("http", "https"), ca_file=cert)
        sink.write([rows()])
        assert (sink.written, sink.refused) == (20, 0)


# Stand-ins for 1.8, 2.x and 3


@pytest.mark.parametrize(
    ("version", "login", "settings", "scheme"),
    [
        ("1.8", "", {}, None),
        ("1.8", f"me:{SECRET}", {"username": "me", "password": SECRET}, "Token"),
        ("1.8", "me:two words", {"username": "me", "password": "two words"}, "Basic"),
        ("1.8", "me:schlüssel", {"username": "me", "password": "schlüssel"}, "Basic"),
        ("2", SECRET, {"token": SECRET}, "Token"),
        ("3", SECRET, {"token": SECRET}, "Token"),
    ],
)
def test_one_request_with_the_right_login(version, login, settings, scheme):
    with InfluxMock(version, login) as server:
        sink = writer(server, org="a & b", **settings)
        sink.write([rows(), OTHER.table(1, x=1)])
        [request] = server.requests
        assert sink.ping() == version
    assert request.path == "/api/v2/write"
    assert request.query == {"org": "a & b", "bucket": "rampwatch", "precision": "ms"}
    assert request.headers.get("Authorization", "").partition(" ")[0] == (scheme or "")
    assert server.stored == lines_of(rows(), OTHER.table(1, x=1))


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("word", ["MALFORMED", "CONFLICT"])
@pytest.mark.parametrize("bad", [[0], [7, 8, 19], range(20)])
def test_only_the_bad_rows_are_given_up(version, word, bad):
    table = rows(**{word: bad})
    with InfluxMock(version) as server:
        sink = writer(server)
        sink.write([table])
    assert server.stored == lines_of(table.select(table["sensor"] == "s"))
    assert (sink.written, sink.refused) == (20 - len(bad), len(bad))


def test_a_row_that_quotes_a_partial_write_is_not_taken_for_one():
    with InfluxMock("2") as server:
        writer(server).write([rows(), ROWS.table(0, sensor="MALFORMED", note="partial write: x dropped=1")])
    assert server.stored == lines_of(rows())


@pytest.mark.parametrize(("version", "most"), [("2.0", 1), ("3.5", 399)])
def test_no_request_is_spent_on_doubting_an_answer_that_blames_the_rows(version, most):
    with InfluxMock(version) as server:
        assert writer(server).write([rows(200, CONFLICT=range(200))])[:2] == (0, 200)
    assert len(server.requests) <= most


def test_a_row_that_quotes_a_limit_is_not_taken_for_one():
    with InfluxMock("2") as server:
        written = writer(server).write([ROWS.table(0, sensor="MALFORMED", note="series limit exceeded")])
    assert written.refused and not written.is_at_limit


def test_a_conflict_at_every_tick_takes_few_slow_writes():
    """Version 3 takes up to a second for each write it accepts."""
    ticks = [t for k in range(64) for t in (ROWS.table(k, sensor="CONFLICT", x=1), OTHER.table(k, x=1))]
    with InfluxMock("3") as server:
        writer(server).write(ticks)
    assert len(server.stored) == 64
    assert sum(request.status == 204 for request in server.requests) == 1


@pytest.mark.parametrize("version", VERSIONS)
def test_a_large_request_is_split_and_only_a_row_too_large_alone_is_given_up(version):
    with InfluxMock(version, max_bytes=300) as server:
        sink = writer(server)
        sink.write([ROWS.table(0, sensor="big", note="n" * 400), rows()])
    assert server.stored == lines_of(rows())
    assert sink.refused == 1


FAULTS = {
    "no org": ((400, {"code": "invalid", "message": "Please provide either orgID or org"}), "400.*org"),
    "tls port": ((400, "Client sent an HTTP request to an HTTPS server."), "400.*HTTPS"),
    "proxy limit": ((413, "<html>Too Large</html>"), "413"),
    "database limit": ((422, {"error": "Adding a new database would exceed limit of 5 databases"}), "422"),
    "401": ((401, {"message": "unauthorized access"}), "401.*check token"),
    "403": ((403, {"message": "insufficient permissions"}), "403.*right to write"),
    "404": ((404, "Not Found"), "404.*check url"),
    "429": ((429, ""), "429"),
    "disk": ((500, {"error": "no space left on device"}), "500: no space"),
    "cluster": ((500, {"error": "partial write: timeout dropped=3"}), "500"),
    "odd JSON": ((502, [1]), "502"),
    "login page": ((200, "<html>Sign in</html>"), "200.*check url"),
    "hang up": (HANG_UP, "can't be reached"),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("count", [1, 1000])
def test_a_fault_of_the_server_or_the_settings_costs_no_row(fault, count):
    with InfluxMock("2") as server:
        sink = writer(server)
        server.always, message = FAULTS[fault]
        with pytest.raises(InfluxError, match=message):
            sink.write([rows(count)])
        assert len(server.requests) < 20
        server.always = None
        sink.write([rows(count)])
    assert server.stored == lines_of(rows(count))
    assert (sink.written, sink.refused) == (count, 0)


@pytest.mark.parametrize("status", [400, 503])
@pytest.mark.parametrize("length", [1, 2, 3, 5, 12])
def test_a_passing_fault_in_the_search_for_a_bad_row_costs_no_other(status, length):
    table = rows(8, MALFORMED=[5])
    with InfluxMock("3") as server:
        for start in range(8):
            server.stored, server.script = set(), [None] * start + [(status, "proxy trouble")] * length
            sink = writer(server)
            for _ in range(length + 1):
                try:
                    sink.write([table])
                except InfluxError:
                    continue
                break
            assert server.stored == lines_of(table.select(table["sensor"] == "s"))
            assert (sink.written, sink.refused) == (7, 1)


def test_a_missing_database_is_created_on_1_8():
    with InfluxMock("1.8") as server:
        sink = writer(server, bucket="new")
        assert sink.ping() and "new" not in server.buckets
        sink.write([rows()])
    assert server.stored == lines_of(rows())


def test_rows_wait_for_a_missing_bucket_on_2():
    with InfluxMock("2") as server:
        sink = writer(server, bucket="new")
        for call in (sink.ping, lambda: sink.write([rows()])):
            with pytest.raises(InfluxError, match='bucket "new" not found; create the bucket'):
                call()
        server.buckets.add("new")
        sink.write([rows()])
    assert server.stored == lines_of(rows())


@pytest.mark.parametrize(("header", "pause_s"), [("7", 7), ("86400", 300), ("soon", 0)])
def test_retry_after_is_obeyed(monkeypatch, header, pause_s):
    clock = fake_time(monkeypatch, influx)
    with InfluxMock("2") as server:
        server.script = [(503, "busy", {"Retry-After": header})]
        sink = writer(server)
        with pytest.raises(InfluxError, match="503"):
            sink.write([rows()])
        assert clock.now_s == 0
        sink.write([rows()])
    assert (clock.now_s, server.stored) == (pause_s, lines_of(rows()))


def test_a_silent_server_times_out():
    with InfluxMock("2") as server:
        server.always = HANG
        with pytest.raises(InfluxError, match=r"no answer in 0\.2 s.*timeout_s"):
            writer(server, timeout_s=0.2).write([rows()])


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_takes_neither_rows_nor_the_token_elsewhere(status):
    with InfluxMock("2") as server, HttpMock() as elsewhere:
        server.always = status, "", {"Location": elsewhere.url}
        with pytest.raises(InfluxError, match="give the final url"):
            writer(server, token=SECRET).write([rows()])
    assert elsewhere.requests == []


def test_https_needs_the_right_ca_file(tmp_path):
    cert, key = certificate(tmp_path)
    with InfluxMock("2", SECRET, tls=(cert, key)) as server:
        for ca_file in (None, key):
            with pytest.raises(InfluxError, match=r"over TLS.*ca_file"):
                writer(server, token=SECRET, ca_file=ca_file).write([rows()])
        assert server.requests == []
        writer(server, token=SECRET, ca_file=cert).write([rows()])
    assert server.stored == lines_of(rows())


@pytest.mark.parametrize("settings", [{"token": SECRET}, {"username": "me", "password": SECRET}])
@pytest.mark.parametrize("padding", [0, 290])
def test_a_secret_that_the_server_repeats_is_in_no_message(caplog, settings, padding):
    caplog.set_level(logging.DEBUG, "rampwatch")
    encoded = base64.b64encode(f"me:{SECRET}".encode()).decode() * ("username" in settings)
    echo = f"{'x' * padding} {SECRET} {encoded}"
    with HttpMock() as server:
        server.script = [(401, {"error": echo}), (400, {"error": f"unable to parse '{echo[17:]}' {SECRET}"})]
        sink = writer(server, **settings)
        with pytest.raises(InfluxError) as caught:
            sink.write([rows(1)])
        sink.write([rows(1)])
    for text in (str(caught.value), caplog.text):
        assert "***" in text and SECRET[:5] not in text and "bWU6" not in text
