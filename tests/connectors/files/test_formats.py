"""Packing, encodings, separators and what stands around a table."""

import bz2
import csv
import gzip
import io
import lzma
import os
import zipfile

import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from rampwatch.connectors.files import formats
from rampwatch.core.errors import DataError
from rampwatch.core.tables.encoding import read_text
from tests.support.files import (
    EXPECTED,
    IDS,
    START_S,
    TIMES,
    VALUES,
    as_text,
    as_workbook,
    long,
    read,
    samples_of,
    save,
    warnings_of,
    wide,
)

CLEAN = as_text(wide())
HEADER, *ROWS = wide()
TYPED = [HEADER, *([time, *values] for time, values in zip(TIMES, VALUES, strict=True))]


def zipped(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def as_parquet(**columns):
    data = io.BytesIO()
    parquet.write_table(pa.table(columns), data, row_group_size=4)
    return data.getvalue()


def wide_parquet(time):
    return as_parquet(**dict(zip(IDS, map(list, zip(*VALUES, strict=True)), strict=True)), time=time)


SAME = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "bz2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(**{"x/data.csv": CLEAN, "__MACOSX/x/._data.csv": "\0\5\26\7"}),
    "zip of two": zipped(
        a=as_text([HEADER, *ROWS[3:]]), b=gzip.compress(as_text([HEADER, *ROWS[:3]]).encode())
    ),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("cp1252", "cp850", "mac-roman")},
    "decomposed": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    **{f"separator {s!r}": as_text(wide(), s) for s in ";\t|"},
    "spaces": as_text(wide(lambda t: str(t).split(), header=("time", *IDS)), ",")
    .replace(",,", ",NaN,")
    .replace(",\n", ",NaN\n")
    .replace(",", "   "),
    "sep line": "sep=~\n" + as_text(wide(), "~"),
    "quoted": as_text(wide(), quoting=csv.QUOTE_ALL),
    "padded": CLEAN.replace(",", " , "),
    "padded quotes": as_text(wide(), quoting=csv.QUOTE_ALL).replace(",", ", "),
    "titles": "Plant report, March\n\nExported,2024-04-01\nSite,7,x\n" + CLEAN,
    "details": "Station,Mast\nTime,UTC\n"
    + "Latitude,21.3\nRange,0,2000\n" * 3
    + "Start,2024-03-24\n"
    + CLEAN,
    "details, long": "Logger,Mast\nSerial,1449\nPeriod,1,2\n" + as_text(long(("when", "who", "what"))),
    "dated title": "2024-04-01 10:00,3\n" + CLEAN,
    "comments": "# Exported: 2024-04-01\n# by me\n# " + CLEAN + "# end\n",
    "groups": [["Details", "Values", "", ""], *wide()],
    "units": [HEADER, ["", "W", "W", "W/m²"], ["", "Avg", "Avg", "Smp"], *ROWS],
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n\n   \n,,,\n"),
    "rows of separators": CLEAN + ",,,\n, , ,\n",
    "empty columns": [["", *row[:2], "", *row[2:], ""] for row in wide()],
    "trailing separator": [HEADER, *([*row, ""] for row in ROWS)],
    "reordered": [row[::-1] for row in wide()],
    "letter case": [["TIME ", " A1", "B2", "SÜD"], *ROWS],
    "units in names": [["Time (UTC)", "a1 [W]", "b2 (W)", "Süd_w"], *ROWS],
    "index": [["", *HEADER], *([i, *row] for i, row in enumerate(ROWS))],
    "joined": as_text([HEADER, *ROWS[:3]]) + "\ufeff" + as_text(row[::-1] for row in [HEADER, *ROWS[3:]]),
    "newest first": [HEADER, *ROWS[::-1]],
    "unsorted": [HEADER, *(ROWS[i] for i in (3, 0, 5, 1, 4, 2))],
    "long": long(),
    "long by sensor": [long()[0], *sorted(long()[1:], key=lambda row: row[1])],
    "long, other names": [row[::-1] for row in long(("Zeitstempel", "Anlage", "Leistung"))],
    "long, no header": long()[1:],
    "long, letter case": as_text(long()).upper(),
    "toa5": '"TOA5","Mast","CR6","1449","CR6.Std.01","CPU:x.CR6","46551","Sec"\n'
    + as_text(
        [["TIMESTAMP", "RECORD", *IDS], ["TS", "RN", "W", "W", "W"], ["", "", "Smp", "Smp", "Smp"]], quoting=1
    )
    + "".join(
        f'"{t}",{i},' + ",".join(c or '"NAN"' for c in ROWS[i][1:]) + "\n" for i, t in enumerate(TIMES)
    ),
    "parquet": wide_parquet(TIMES),
    "parquet with a zone": wide_parquet(pa.array(TIMES, pa.timestamp("ns", "Asia/Kolkata"))),
    "parquet of epochs": wide_parquet([1000 * (START_S + i) for i in range(6)]),
    "long parquet": as_parquet(
        id=pa.array([IDS[j] for j, _, _ in EXPECTED]).dictionary_encode(),
        ts=[float(t) for _, t, _ in EXPECTED],
        v=[v for _, _, v in EXPECTED],
    ),
    "workbook": as_workbook(data=TYPED),
    "workbook with notes": as_workbook(
        notes=[["Read me"]], data=[["Title"], [], *([None, *row] for row in TYPED)]
    ),
    "workbook, split time": as_workbook(
        d=[["Date", "Time", *IDS], *([t.date(), t.time(), *v] for t, *v in TYPED[1:])]
    ),
    "workbook, some text": as_workbook(d=[*TYPED[:-1], [ROWS[-1][0], "3,5", "4,5", 5.5]]),
}


@pytest.mark.parametrize("block_chars", [formats.BLOCK_CHARS, 20])
@pytest.mark.parametrize("name", SAME)
def test_equals_the_clean_file_with_no_warning(tmp_path, caplog, monkeypatch, name, block_chars):
    monkeypatch.setattr(formats, "BLOCK_CHARS", block_chars)
    assert read(tmp_path, SAME[name]) == EXPECTED
    assert not warnings_of(caplog)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (
            CLEAN + "Total,1,2,3\n",
            "1 row(s) left out for having no readable time; the first: 'Total' in line 8",
        ),
        (CLEAN + "2024-03-25T00:00:03,18", "cut short; the first: line 8"),
        (CLEAN + "2024-03-25T00:00:03,1,5,2,3\n", "more cells than the header; the first: line 8"),
        (CLEAN + "#2024-03-25T00:00:03,1,2,3\n", "commented out; the first: line 8"),
        (
            CLEAN + "2024-03-25T00:00:03,#DIV/0!,inf,n/a\n",
            "2 cell(s) left out for not being a finite number; the first: '#DIV/0!' in line 8, column a1",
        ),
        (CLEAN.replace(",\n", "\n"), "1 row(s) have fewer cells"),
        ([HEADER, ROWS[0], *ROWS], "3 repeated reading(s)"),
        (CLEAN.replace("\n2024-03-25T00:00:00", '\n"2024-03-\n2024-03-25T00:00:00'), "in line 5"),
        ([[*HEADER, "note"], *([*row, "two\nlines, too"] for row in ROWS)], "1 column(s) match no sensor"),
        (as_text([[*HEADER, "note"]]) + as_text(ROWS).replace("\n", ',"\n'), "'note'"),
        (
            [*long(), [ROWS[0][0], "c3", "1"]],
            "1 row(s) left out for naming no sensor of the list; the first: 'c3'",
        ),
        (zipped(**{"README.txt": "Hello", "d.csv": CLEAN}), "README.txt: left out"),
    ],
)
def test_what_is_left_out_is_counted(tmp_path, caplog, content, warning):
    assert read(tmp_path, content) == EXPECTED
    assert warning in warnings_of(caplog)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no readings"),
        ([HEADER], "no readings"),
        (gzip.compress(CLEAN.encode())[:-20], "damaged or cut short"),
        (wide_parquet(TIMES)[:-20], "can't be read as Parquet"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "can't be read as a workbook"),
        (bytes(range(256)) * 4, "neither text"),
        (b"%PDF-1.4", "a PDF file"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"x")))), "packed more than"),
        ("a1,b2\n1,2\n3,4\n", "--time-column"),
        ("Hello\n", "--header-line"),
        (CLEAN.replace(".", ","), "more cells than the header"),
        (as_workbook(power=TYPED, volts=TYPED), "'power', 'volts'; name one with --sheet"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, message):
    with pytest.raises(DataError, match=rf"data\.csv.*{message}"):
        read(tmp_path, content)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(DataError, match="check the path"):
        samples_of([tmp_path / "none.csv"])
    with pytest.raises(DataError, match="name the files in it"):
        samples_of([tmp_path])


def test_a_pipe():
    out, into = os.pipe()
    os.write(into, gzip.compress(CLEAN.encode()))
    os.close(into)
    with open(out):
        assert samples_of([f"/dev/fd/{out}"]) == EXPECTED


def test_sheets(tmp_path):
    book = as_workbook(first=TYPED[:3], second=[HEADER, *TYPED[3:]])
    assert read(tmp_path, book, sheet="*") == EXPECTED
    assert read(tmp_path, book, sheet="SECOND") == read(tmp_path, book, sheet=2) == EXPECTED[6:]
    with pytest.raises(DataError, match="no sheet 'third'"):
        read(tmp_path, book, sheet="third")


def test_a_stray_cell_in_the_far_corner_of_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(tmp_path / "data.xlsx")
    with pytest.raises(DataError, match="reaches to cell XFD1048576"):
        samples_of([tmp_path / "data.xlsx"])


@pytest.mark.parametrize("as_file", [as_text, lambda rows: as_workbook(d=rows)])
def test_times_of_an_unknown_spelling(tmp_path, as_file):
    rows = long(("when", "sensor", "value"))
    content = as_file(
        [rows[0], *([time.replace(":", "h", 1).replace(":", "m"), *rest] for time, *rest in rows[1:])]
    )
    assert read(tmp_path, content, time_column="when", time_format="%Y-%m-%dT%Hh%Mm%S") == EXPECTED


def test_options_for_separator_and_header(tmp_path):
    assert read(tmp_path, "time^a1^b2^x\n" + as_text(wide(), "^"), separator="^", header_line=2) == EXPECTED
    assert read(tmp_path, ROWS, header_line=0, columns={"2": "a1", "3": "b2", "4": "Süd"}) == EXPECTED
    with pytest.raises(DataError, match="line 99 is empty"):
        read(tmp_path, CLEAN, header_line=99)


@pytest.mark.parametrize(
    ("name", "page"), [("Юг", "cp1251"), ("南区", "gbk"), ("表示", "cp932"), ("Łódź", "cp1250")]
)
def test_the_sensors_ids_show_the_code_page(tmp_path, name, page):
    assert read(tmp_path, CLEAN.replace("Süd", name).encode(page), ("a1", "b2", name)) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_read_text(tmp_path, encoding):
    assert read_text(save(tmp_path, 'name = "Süd"\r\n# 5 €\r'.encode(encoding))) == 'name = "Süd"\n# 5 €\n'


def test_read_text_does_not_guess_another_script(tmp_path):
    path = save(tmp_path, 'a = 1\nname = "Север"'.encode("cp1251"))
    with pytest.raises(DataError, match=r"line 2.*save it as UTF-8"):
        read_text(path)
    assert "Север" in read_text(path, "cp1251")
