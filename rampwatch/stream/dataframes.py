"""Readings from a pandas DataFrame, and results as DataFrames. Pandas is imported on first use."""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np

from rampwatch.config import SiteConfig
from rampwatch.connectors.samples import Samples
from rampwatch.core.errors import DataError
from rampwatch.core.results import Table, concatenate
from rampwatch.core.tables.notes import log
from rampwatch.stream.recording import file_samples

if TYPE_CHECKING:
    import pandas as pd

_NAME = "DataFrame"
"""What messages call the readings, in place of a file's name."""
_MOST_ROWS = 10**9
"""An unnamed index of larger integers holds times since 1970, not row numbers."""
_DTYPES = {"float": "float64", "int": "Int64", "bool": "boolean"}
_NUMERIC_TAGS = ("_s", "_m", "_deg", "level", "bin", "sensors")
"""Endings of the tags that hold a number, such as ``lag_s``. One that also holds a word stays text."""


@contextmanager
def dataframe_samples(config: SiteConfig, readings: "pd.DataFrame") -> Iterator[Iterator[Samples]]:
    """The samples of a DataFrame. It goes through a temporary Parquet file, so the rules for files apply."""
    import pyarrow as pa
    from pyarrow import parquet

    if readings.columns.nlevels > 1:
        raise DataError(f"{_NAME}: its columns have several levels; keep only the level with the sensor ids")
    if readings.empty:
        raise DataError(f"{_NAME}: it is empty; it needs rows of a time and numbers")
    columns = [*_index_columns(readings), *((str(name), values) for name, values in readings.items())]
    table = pa.table([_arrow_column(values) for _, values in columns], [name for name, _ in columns])
    if times := [field.name for field in table.schema if pa.types.is_timestamp(field.type)]:
        # These times are parsed already, so the site's description of times as text does not apply.
        update: dict[str, Any] = {"time_format": None, "date_order": None}
        if len(times) == 1:
            update["time_column"] = times[0]
        config = config.model_copy(update={"files": config.files.model_copy(update=update)})
    with TemporaryDirectory() as folder, _hiding_folder(folder + os.sep):
        parquet.write_table(table, Path(folder, _NAME))
        yield file_samples(config, [Path(folder, _NAME)])


def result_dataframes(config: SiteConfig, tables: Iterable[Table]) -> "dict[str, pd.DataFrame]":
    """A DataFrame for each measurement, with the columns of its CSV file. Undefined cells are missing."""
    by_name: dict[str, list[Table]] = {}
    for table in tables:
        by_name.setdefault(table.measurement.name, []).append(table)
    return {name: _dataframe(config, concatenate(parts)) for name, parts in by_name.items()}


def _dataframe(config: SiteConfig, table: Table) -> "pd.DataFrame":
    import pandas as pd

    times = pd.to_datetime(np.round(table.time_s * 1000).astype(np.int64), unit="ms", utc=True)
    columns = {"time": times.tz_convert(config.site.timezone), "site": config.site.name}
    for name, values in table.columns.items():
        kind = table.measurement.fields.get(name, "text")
        if kind != "text":
            columns[name] = pd.Series(values if kind == "float" else np.trunc(values)).astype(_DTYPES[kind])
            continue
        columns[name] = pd.Series([text or None for text in values])
        if name in table.measurement.tags and name.endswith(_NUMERIC_TAGS):
            with suppress(ValueError):
                columns[name] = pd.to_numeric(columns[name])
    return pd.DataFrame(columns)


def _index_columns(readings: "pd.DataFrame") -> "Iterator[tuple[str, pd.Series]]":
    """The levels of the index, except row numbers and those that are columns too."""
    for level, name in enumerate(readings.index.names):
        values = readings.index.get_level_values(level)
        if name is None and values.dtype.kind in "iu" and values.max() < _MOST_ROWS:
            continue
        label = str(name) if name is not None else "sensor" if level else "time"
        if label not in readings.columns:
            yield label, values.to_series()


def _arrow_column(values: "pd.Series") -> Any:
    """Times and numbers as they are, and all else as text."""
    import pandas as pd
    import pyarrow as pa

    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    return pa.array(values if values.dtype.kind in "Mfiu" else values.astype("string"), from_pandas=True)


@contextmanager
def _hiding_folder(prefix: str) -> Iterator[None]:
    """Leave the temporary folder out of the readers' warnings and errors."""

    def shorten(record: logging.LogRecord) -> bool:
        record.msg, record.args = record.getMessage().replace(prefix, ""), ()
        return True

    log.addFilter(shorten)
    try:
        yield
    except DataError as error:
        raise DataError(str(error).replace(prefix, "")) from None
    finally:
        log.removeFilter(shorten)
