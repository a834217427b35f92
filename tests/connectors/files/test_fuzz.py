"""Whatever a file holds, only the errors that a user can mend come out."""

import gzip
import io
import os
import random
import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from rampwatch.config.files import FileOptions
from rampwatch.config.sensor_list import load_sensors
from rampwatch.connectors.files import read_columns
from rampwatch.core.errors import ConfigError, DataError
from rampwatch.core.tables.encoding import read_text
from tests.support.files import IDS, START_S, TIMES, as_text, as_workbook, long, samples_of, save, wide

ROUNDS = int(os.environ.get("RAMPWATCH_FUZZ_ROUNDS", 250))
SENSORS = [
    ["id", "kind", "lat", "lon", "rated_w", "azimuth"],
    ["a", "inverter", 50.1, 8.2, 1000, 180],
    ["b", "pyranometer", 50.2, 8.3, "", ""],
]
TABLES = [
    wide(),
    long(),
    long()[1:],
    wide(lambda t: t.strftime("%d/%m/%Y %I:%M:%S%p").split(), header=["date", "time", *IDS]),
    wide(
        lambda t: list(t.timetuple()[:6]), header=["year", "month", "day", "hour", "minute", "second", *IDS]
    ),
    wide(lambda t: 45375 + t.second / 86400),
    wide(lambda t: START_S + t.second),
    wide(lambda t: f"2026-10-25 02:{t.second:02}"),
    SENSORS,
]
CELLS = [
    *(
        "",
        " ",
        "\0",
        '"',
        "\n",
        "#",
        "\ufeff",
        "\u2060",
        "time",
        "date",
        "MST",
        "doy",
        "tz",
        "unit",
        "kW",
        "_field",
        "value",
        "sensor",
        "id",
        "kind",
        "a1",
        "x",
        "east_m",
    ),
    *(
        "nan",
        "inf",
        "1e999",
        "-1",
        "0",
        "1,234",
        "1.234",
        "1,5",
        "9" * 400,
        "²",
        "٣",
        "1e308",
        "20240101",
        "0.5",
        "21°18'N",
        "x" * 200_000,
    ),
    *(
        "0001-01-01",
        "9999-12-31 23:59",
        "2026-03-29 02:30",
        "01/02/03",
        "24:00",
        "12:00+99",
        "2024-01-01 10:00 CST",
        "Time (Europe/Nowhere)",
    ),
]
OPTIONS = [
    *(
        {"encoding": "utf-16"},
        {"encoding": "cp932"},
        {"separator": " "},
        {"decimal": ","},
        {"sheet": 2},
        {"header_line": 0},
        {"header_line": 2},
    ),
    *(
        {"time_column": [1, 2]},
        {"time_column": 2},
        {"sensor_column": 2},
        {"value_column": 1},
        {"value_column": 3},
        {"columns": {"2": "a1"}},
        {"where": {"2": "a1"}},
    ),
    *(
        {"date_order": "ymd"},
        {"time_format": "s"},
        {"time_format": "excel"},
        {"time_format": "%Y-%m-%dT%H:%M:%S"},
        {"repeated_hour": "skip"},
        {"scale": 1e300},
    ),
]


def with_odd_cells(random):
    rows = [[str(cell) for cell in row] for row in random.choice(TABLES)]
    for _ in range(random.randrange(5)):
        row = random.choice([rows[0], *rows])
        at, action = random.randrange(len(row) + 1), random.random()
        if action < 0.6:
            row[at : at + random.randrange(2)] = [random.choice(CELLS)]
        elif action < 0.8:
            name, cell = random.choices(CELLS, k=2)
            for row in rows:
                row[at : at + (action < 0.7)] = [name if row is rows[0] else cell]
        else:
            rows = random.choices(rows, k=random.randint(1, len(rows)))
    return as_text(rows, random.choice(",,;\t "), escapechar="\\").encode(
        random.choice(["utf-8"] * 4 + ["utf-16"])
    )


def with_odd_bytes(random, originals):
    data = bytearray(random.choice(originals))
    for _ in range(random.randint(1, 4)):
        at, size = random.randrange(len(data) + 1), random.choice([1, 1, 1, 4, 50])
        data[at : at + size] = random.randbytes(random.choice([size, size, 0]))
    return bytes(data)


@pytest.fixture(scope="module")
def originals():
    data = io.BytesIO()
    parquet.write_table(pa.table({"time": TIMES, "a1": range(6), "id": list("abcdef"), "l": [[1]] * 6}), data)
    texts = [as_text(rows).encode() for rows in TABLES]
    return [
        *texts,
        gzip.compress(texts[0], mtime=0),
        *[data.getvalue()] * 3,
        as_workbook(d=wide()),
        as_workbook(d=SENSORS),
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["cells", "bytes"])
def test_only_mendable_errors(tmp_path, originals, kind):
    readable = 0
    for seed in range(ROUNDS):
        chance = random.Random(seed)
        path = save(
            tmp_path, with_odd_cells(chance) if kind == "cells" else with_odd_bytes(chance, originals)
        )
        options = {
            key: value
            for o in chance.sample(OPTIONS, chance.choice([0, 0, 1, 2]))
            for key, value in o.items()
        }
        with suppress(DataError):
            _, time_s, values = np.array(
                samples_of([path], IDS[: chance.choice([1, 3])], "Europe/Berlin", **options)
            ).T
            assert np.isfinite(time_s).all() and (np.diff(time_s) >= 0).all() and np.isfinite(values).all()
            readable += 1
        with suppress(DataError):
            read_columns([path], FileOptions(**options), "UTC")
        with suppress(DataError):
            read_text(path)
        with suppress(ConfigError):
            load_sensors(path, FileOptions(**options))
    assert readable > ROUNDS / 5


def saved_somehow(chance):
    """Readings, and a file of them with every habit chosen at random."""
    ids = chance.choice([["a"], ["1", "2"], ["North roof", "Süd", "inv_3"], [f"s{i}" for i in range(9)]])
    start_s, step_s = chance.randrange(1_500_000_000, 1_800_000_000), chance.choice([1, 5, 900, 86_400])
    size, digits = 10 ** chance.randrange(7), chance.randrange(5)
    samples = [
        (j, start_s + i * step_s, round(chance.uniform(-0.1, 1) * size, digits) + 0.0)
        for i in range(chance.choice([1, 2, 5, 40]))
        for j in range(len(ids))
        if chance.random() < 0.9
    ] or [(0, start_s, 1.0)]
    form = chance.choice(
        ["%FT%TZ", "%F %T", "%F|%T", "%d.%m.%Y %T", "%d/%m/%Y|%T", "%m/%d/%y %r", "%b %d, %Y %T", ""]
    )
    spec, marks = chance.choice(["", ",", f".{digits}f", f",.{digits}f"]), chance.choice([".,", ",.", ", "])

    def time(time_s):
        return datetime.fromtimestamp(time_s, UTC).strftime(form).split("|") if form else [time_s]

    def number(value):
        return format(value, spec).translate(str.maketrans(".,", marks))

    header = ["date", "time"] if "|" in form else [chance.choice(["time", "Timestamp", "when"])]
    if chance.random() < 0.5:
        header += ["sensor", "value"]
        rows = [[*time(t), ids[j], number(value)] for j, t, value in samples]
    else:
        header, cells = header + ids, {(j, t): number(value) for j, t, value in samples}
        times = sorted({t for _, t in cells})
        rows = [[*time(t), *(cells.get((j, t), "") for j in range(len(ids)))] for t in times]
    rows = chance.choice([rows, rows[::-1], chance.sample(rows, len(rows))])
    order = chance.choice([range(len(header)), chance.sample(range(len(header)), len(header))])
    rows = [[row[i] for i in order] for row in [[chance.choice([str, str.upper])(h) for h in header], *rows]]
    titles = chance.choice(
        [[], [], [["Report, daily"], []], [["Site", "Roof"], ["From", "2024-01-01"], ["Size", 5]]]
    )
    # Between commas, a point that nothing else explains is a decimal point.
    separator = chance.choice(";\t|" if marks == ",." and "," in spec else ",;\t|")
    text = as_text(
        titles + rows,
        separator,
        quoting=chance.choice([0, 1]),
        lineterminator=chance.choice(["\n", "\r\n", "\r"]),
    )
    return ids, samples, text.encode(chance.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


def test_any_mix_of_habits_is_read_right_or_called_ambiguous(tmp_path):
    refused = 0
    for seed in range(ROUNDS):
        ids, samples, data = saved_somehow(random.Random(seed))
        try:
            assert samples_of([save(tmp_path, data)], ids) == samples, seed
        except DataError as error:
            assert re.search("may (be|have) .*--(date-order|decimal)", str(error)), (seed, error)
            refused += 1
    assert refused < ROUNDS / 4
