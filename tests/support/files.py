"""A small table of readings, and ways to save and read it."""

import csv
import io
from datetime import datetime, timedelta

import numpy as np

from rampwatch.config.files import FileOptions
from rampwatch.connectors.files import read_samples

IDS = ("a1", "b2", "Süd")
START = datetime(2024, 3, 24, 23, 59, 57)
START_S = 1_711_324_797
TIMES = [START + timedelta(seconds=i) for i in range(6)]
VALUES = [
    [185.8, 1234.5, -2.25],
    [0.1, 1_000_000.0, 0.3000000000000001],
    [None, 999.999, 7.0],
    [12.0, 1234.567, None],
    [811.4, 20_500.0, -1500.5],
    [3.5, 4.5, 5.5],
]
EXPECTED = [(j, START_S + i, v) for i, row in enumerate(VALUES) for j, v in enumerate(row) if v is not None]


def wide(time=datetime.isoformat, number=repr, header=("time", *IDS)):
    """Rows of cells. ``time`` may return several cells."""
    rows = [list(header)] if header else []
    for moment, values in zip(TIMES, VALUES, strict=True):
        stamp = time(moment)
        rows.append(
            [
                *(stamp if isinstance(stamp, list) else [stamp]),
                *("" if v is None else number(v) for v in values),
            ]
        )
    return rows


def long(header=("time", "sensor", "value")):
    return [list(header), *([TIMES[t - START_S].isoformat(), IDS[j], repr(v)] for j, t, v in EXPECTED)]


def as_text(rows, separator=",", **dialect):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue()


def as_workbook(**sheets):
    import openpyxl

    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def save(folder, content, name="data.csv"):
    """``content`` is bytes, text or rows."""
    content = as_text(content) if isinstance(content, list) else content
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def samples_of(paths, ids=IDS, zone="UTC", **options):
    """(sensor, time, value) in the order read."""
    parts = list(read_samples(paths, ids, FileOptions(**options), zone))
    return list(zip(*(np.concatenate(arrays).tolist() for arrays in zip(*parts, strict=True)), strict=True))


def read(folder, content, ids=IDS, zone="UTC", **options):
    return samples_of([save(folder, content)], ids, zone, **options)


def warnings_of(caplog):
    return "\n".join(record.getMessage() for record in caplog.records if record.levelname == "WARNING")
