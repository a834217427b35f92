from rampwatch.core.results import Measurement, RowBuffer

ROWS = Measurement("rows", ("name",), {"value": "float", "sent": "bool"})


def filled():
    rows = RowBuffer()
    rows.add(ROWS, 0.0, name="a", value=0, sent=True)
    rows.add_table(table := ROWS.table([1.0, 2.0], name="b", value=[1, 2], sent=True))
    rows.add(ROWS, 3.0, name="c", value=3, sent=True)
    return rows, table


def test_single_rows_and_tables_keep_their_order():
    (table,) = filled()[0].drain()
    assert table["name"].tolist() == ["a", "b", "b", "c"]
    assert table.time_s.tolist() == table["value"].tolist() == [0, 1, 2, 3]


def test_rows_of_a_table_are_amended_in_the_buffer_alone():
    rows, table = filled()
    rows.amend(ROWS, [2.0, 3.0], sent=False)
    assert [row["sent"] for row in rows.drain()[0].records()] == [True, True, False, False]
    assert table["sent"].all()


def test_an_empty_table_adds_nothing():
    rows = RowBuffer()
    rows.add_table(ROWS.table([], name=[], value=[]))
    assert not rows
