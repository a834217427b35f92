"""Made-up weather, files and fleets for the planning studies."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from typer.testing import CliRunner

from rampwatch.core.geometry import Layout
from rampwatch.planning.fleet import Fleet

START = "2024-06-01"


def red_noise(rows, columns, kept=0.9, seed=0):
    """Unit variance, with this correlation from row to row."""
    white = np.random.default_rng(seed).standard_normal((rows + 200, columns))
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], white, axis=0)[200:]


def cloudy(rows, columns, seed=0, common=0.0):
    """An index that jumps between about 0.3 and 1; ``common`` is the share of the cloud that sites share."""
    noise = red_noise(rows, columns + 1, seed=seed)
    cloud = np.sqrt(common) * noise[:, :1] + np.sqrt(1 - common) * noise[:, 1:]
    return 0.65 + 0.35 * np.tanh(4 * cloud)


def along_a_line(rows, sites, length=3.0, seed=0):
    """Normal values whose correlation falls off as exp(−sites apart / length)."""
    apart = np.abs(np.subtract.outer(*[np.arange(sites)] * 2))
    return red_noise(rows, sites, seed=seed) @ np.linalg.cholesky(np.exp(-apart / length)).T


def make_fleet(output, period_s=60.0, placed=True, weights=None):
    """Sites s0, s1, ... a kilometre apart from south to north."""
    rows, sites = output.shape
    north_m = 1000.0 * np.arange(sites) if placed else np.full(sites, np.nan)
    ids = tuple(f"s{k}" for k in range(sites))
    weights = np.ones(sites) if weights is None else np.asarray(weights, dtype=float)
    layout = Layout.from_metres(0 * north_m, north_m)
    return Fleet(ids, layout, weights, period_s * np.arange(rows), period_s, output)


def write_series(path, values, step="1min", start=START, names=None):
    """A wide file with columns s0, s1, ..."""
    values = np.asarray(values).reshape(len(values), -1)
    time = pd.date_range(start, periods=len(values), freq=step, tz="UTC", name="time")
    pd.DataFrame(values, time, names or [f"s{k}" for k in range(values.shape[1])]).to_csv(path)
    return path


def write_sensors(path, count, kind="turbine", rated_w=1000, apart_deg=0.01):
    """Sites s0, s1, ... from south to north, at 20° N on the prime meridian."""
    rows = [f"s{k},{kind},{20 + k * apart_deg},0,{rated_w}" for k in range(count)]
    path.write_text("\n".join(["id,kind,lat,lon,rated_w", *rows]) + "\n")
    return path


def table_of(section, name):
    (table,) = (table for table in section.tables if table.name == name)
    return pd.DataFrame(table.rows, columns=table.header)


def run(command, *arguments):
    """What a command prints, on one line. A RampwatchError is raised as it is."""
    import typer

    app = typer.Typer(rich_markup_mode=None)
    app.command()(command)
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return " ".join(result.output.split())
