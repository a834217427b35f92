"""Studies of made-up records, and ways to read their sections."""

import pandas as pd

from rampwatch.planning.report.recorded import run_study
from rampwatch.stream.recording import array_samples
from tests.support.sites import START_S


def study_of(config, x, start_s=START_S, **options):
    """The study of readings given as shares of full scale."""
    return run_study(config, array_samples(config, start_s, x * config.sensors.full_scale), **options)


def tables_of(sections):
    return {
        table.name: pd.DataFrame(table.rows, columns=table.header)
        for section in sections
        for table in section.tables
    }


def text_of(sections):
    """All findings and reasons."""
    parts = [[*section.findings, *map(": ".join, section.omissions)] for section in sections]
    return "\n".join(line for part in parts for line in part)
