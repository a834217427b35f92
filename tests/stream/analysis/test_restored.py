"""Windows that come from a checkpoint."""

import tarfile

import numpy as np
import pandas as pd
import pytest

from benchmarks.forecast import by_measurement
from benchmarks.polling import POLLINGS
from rampwatch.config import load_site
from rampwatch.connectors.store.checkpoint import load_checkpoint, save_checkpoint
from rampwatch.connectors.store.journal import Journal
from rampwatch.stream.analysis.stage import Analysis
from rampwatch.stream.live.parts import restore
from rampwatch.stream.live.pipeline import LivePipeline
from rampwatch.stream.live.saved_state import analysis_parts
from rampwatch.stream.live.upgrade import upgrade_analysis
from rampwatch.stream.pipeline import Pipeline, send_nothing
from rampwatch.stream.recording import Recording
from tests.support.forecasts import sky
from tests.support.shared import SHARED
from tests.support.sites import START_S, synthetic_site


def test_a_released_checkpoint_goes_on_to_give_the_released_rows(tmp_path):
    archive = SHARED / "released/11db2ad/site.tar.gz"
    if not archive.is_file():
        pytest.skip(f"the released site is not part of the repository and {archive} is absent")
    with tarfile.open(archive) as packed:
        packed.extractall(tmp_path, filter="data")
    config, state = load_site(tmp_path / "site.toml"), load_checkpoint(tmp_path / "state")
    live, analysis = LivePipeline(config), Analysis(config)
    assert live.set_state(state["control"]) == {}
    parts = analysis_parts(config, analysis)
    assert restore(parts, upgrade_analysis(state["analysis"], config, parts)["parts"], None) == {}
    for entry in Journal(tmp_path / "state").read(state["number"]):
        list(live.take(entry, send_nothing))
    for closed in live.closed:
        analysis.update(closed.frame)
    rows = by_measurement(
        [*live.path.rows.drain(), *analysis.report(closed.frame.time_s, closed.motion).tables.values()]
    )

    released = {path.stem: pd.read_csv(path, dtype=str) for path in (tmp_path / "rows").iterdir()}
    for name in released.keys() - {
        "control",
        "smoothing",
        "alert",
        "cloud_motion",
        "tail_fit",
        "wavelet_correlation",
    }:
        old = released[name]
        old = old[[pd.Timestamp(time).timestamp() >= live.closed[0].frame.time_s for time in old["time"]]]
        table = rows[name]
        tags = list(table.measurement.tags)
        numbers = [field for field, kind in table.measurement.fields.items() if kind in ("float", "int")]
        # The first release's interval reached beyond what the plant can give.
        numbers = ["value"] if name == "nowcast" else numbers
        new, old = (part.sort_values(tags, kind="stable") for part in (pd.DataFrame(table.columns), old))
        np.testing.assert_allclose(new[numbers], old[numbers].astype(float), 1e-6, 1e-12, err_msg=name)

    power_w = released["fleet"]["power_w"].astype(float).to_numpy()
    assert live.path.history.plant_change_w(60) == pytest.approx(power_w[-1] - power_w[-61])
    assert "fleet-ramp" in {incident["name"] for incident in live.path.alerts.incidents.snapshot()}


@pytest.mark.parametrize("cut", [3, 61, 437])
def test_a_restart_on_polled_feeds_gives_the_rows_of_an_unbroken_run(cut, tmp_path):
    config = synthetic_site(12, site={"latitude": 0, "longitude": 0}, estimators={"window_s": 300})
    power_w = 800 * sky(config.sensors.layout, 721, speed_ms=12)
    power_w[600:] /= 4
    frames = list(Recording(config, [POLLINGS["1 to 5 s, jitter, ms"].samples(START_S, power_w)]))

    def run(restart_at):
        parts, tables = (Pipeline(config), Analysis(config)), []
        for k, frame in enumerate(frames):
            if k == restart_at:
                tables += parts[0].rows.drain()
                save_checkpoint(tmp_path, {"parts": [part.get_state() for part in parts]})
                parts = Pipeline(config), Analysis(config)
                for part, state in zip(parts, load_checkpoint(tmp_path)["parts"], strict=True):
                    part.set_state(state)
            pipeline, analysis = parts
            analysis.update(pipeline.step(frame).frame)
            if pipeline.is_report(frame):
                tables += [
                    *pipeline.rows.drain(),
                    *analysis.report(frame.time_s, pipeline.motion).tables.values(),
                ]
        return {name: table.records() for name, table in by_measurement(tables).items()}

    unbroken = run(None)
    assert {"wavelet", "day_type", "nowcast", "alert", "correlation"} <= unbroken.keys()
    assert run(cut) == unbroken
