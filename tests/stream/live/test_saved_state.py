"""Checkpoints that another release, an edit or damage has made unfit."""

import zipfile

import numpy as np
import pytest

from rampwatch.connectors.store.checkpoint import NAME, load_checkpoint, save_checkpoint
from rampwatch.stream.analysis import stage
from rampwatch.stream.analysis.stage import Analysis
from rampwatch.stream.live.parts import restore, save
from rampwatch.stream.live.pipeline import LivePipeline
from rampwatch.stream.live.saved_state import analysis_parts
from rampwatch.stream.pipeline import Motion
from rampwatch.stream.recording import frames_from_array
from tests.support.bench import LoopBench, bench_site
from tests.support.sites import START_S, synthetic_site


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a checkpoint from the middle of a ramp."""
    bench, folder = (
        LoopBench(bench_site(), np.interp(np.arange(100), [70, 80], [0.9, 0.4])),
        tmp_path_factory.mktemp("state"),
    )
    bench.run(t99=lambda bench: save_checkpoint(folder, bench.intake.pipeline.get_state()))
    return folder


def restored(state, config=None):
    pipeline = LivePipeline(config or bench_site())
    unfit = pipeline.set_state(state)
    assert pipeline.path.steering.real_soc == state["charge"] < 0.49
    assert "fleet-ramp" in {incident["name"] for incident in pipeline.path.alerts.incidents.snapshot()}
    return pipeline, unfit


def arrays_in(state):
    for key, value in state.items() if isinstance(state, dict) else enumerate(state):
        if isinstance(value, np.ndarray):
            yield state, key
        elif isinstance(value, dict | list):
            yield from arrays_in(value)


def shapes(pipeline):
    parts = pipeline.get_state()["parts"]
    return [
        (owner[key].shape, owner[key].dtype)
        for name in parts.keys() - {"open ticks"}
        for owner, key in arrays_in(parts[name])
    ]


@pytest.mark.parametrize(
    "spoil",
    [lambda a: a[..., :-1], lambda a: np.concatenate([a, a], -1), lambda a: a[None], lambda a: "damaged"],
    ids=["a column fewer", "more columns", "an axis more", "unreadable"],
)
def test_no_array_of_another_shape_reaches_a_kernel_and_only_its_part_is_lost(folder, spoil):
    expected = shapes(restored(load_checkpoint(folder))[0])
    for name, part in load_checkpoint(folder)["parts"].items():
        for place, _ in enumerate(arrays_in(part) if name != "open ticks" else ()):
            state = load_checkpoint(folder)
            owner, key = list(arrays_in(state["parts"][name]))[place]
            owner[key] = spoil(owner[key])
            pipeline, unfit = restored(state)
            assert unfit.keys() <= {name}
            assert shapes(pipeline) == expected, (name, key)


def test_records_with_a_field_more_or_fewer_are_taken_field_by_field(folder):
    state = load_checkpoint(folder)
    for part, name, field in (("controller", "state", "bias_w"), ("grid", "feeds", "delay_s")):
        old = state["parts"][part]["state"][name]
        new = np.zeros(old.shape, [("later", "f8"), *(each for each in old.dtype.descr if each[0] != field)])
        for kept in set(old.dtype.names) - {field}:
            new[kept] = old[kept]
        state["parts"][part]["state"][name] = new
    pipeline, unfit = restored(state)
    assert (unfit, pipeline.path.steering.controller.state["index"][0]) == ({}, START_S + 98)


def test_a_part_of_another_version_starts_afresh_alone(folder):
    state = load_checkpoint(folder)
    state["parts"]["nowcast"]["version"] = 99
    assert restored(state)[1] == {"nowcast": "another release saved it"}


def test_an_edited_stale_s_or_grace_s_restores_no_ring_of_the_wrong_length(folder):
    config = bench_site(site={"stale_s": 6, "grace_s": 4})
    pipeline, unfit = restored(load_checkpoint(folder), config)
    assert unfit.keys() == {"nowcast"}
    assert shapes(pipeline) == shapes(LivePipeline(config))


def test_a_damaged_array_in_the_file_costs_only_its_part(folder, tmp_path):
    with zipfile.ZipFile(folder / NAME) as archive:
        largest = max(
            archive.infolist(), key=lambda member: member.file_size * (member.filename != "index.npy")
        )
    data = bytearray((folder / NAME).read_bytes())
    data[largest.header_offset + largest.file_size // 2] ^= 0xFF
    (tmp_path / NAME).write_bytes(data)
    assert len(restored(load_checkpoint(tmp_path))[1]) == 1


def test_with_a_lag_added_the_windows_stay_and_reports_work(monkeypatch):
    before, after = (synthetic_site(3, estimators={"lags_s": lags_s}) for lags_s in ([1, 5], [1, 5, 120]))
    frames = list(frames_from_array(before, START_S, np.random.default_rng(0).uniform(300, 900, (400, 3))))
    old, unbroken = Analysis(before), Analysis(after)
    for frame in frames[:300]:
        old.update(frame)
    state = save(analysis_parts(before, old))
    # State stands under its key, whatever its class is called.
    monkeypatch.setitem(stage._ANALYSERS, "potential", type("Renamed", (stage.PotentialRows,), {}))
    new = Analysis(after)
    assert not restore(analysis_parts(after, new), state, None).keys() & {
        "increments",
        "potential",
        "correlation",
    }
    for k, frame in enumerate(frames):
        for analysis in (unbroken, new)[: 1 + (k >= 300)]:
            analysis.update(frame)
    tables, expected = (each.report(frame.time_s, Motion()).tables for each in (new, unbroken))
    for name in ("increments", "potential", "correlation"):
        assert tables[name].records() == expected[name].records()
