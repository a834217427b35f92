"""``rampwatch simulate``."""

from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rampwatch.cli.file_options import with_file_options
from rampwatch.cli.readings import peek_readings

if TYPE_CHECKING:
    from collections.abc import Iterator

    from rampwatch.config import SiteConfig
    from rampwatch.core.arrays import Floats
    from rampwatch.simulation.site import Equipment, SimulatedSite

_LISTEN_S = 6.0
_USUAL_TIMEOUT_S = 10.0
_PROGRESS_EVERY_S = 10.0
_RECORDING_S = 3600.0
_LAST_TIME_S = datetime(2200, 1, 1, tzinfo=UTC).timestamp()
"""The readers of files take no later time."""


def _seconds(text: str) -> Any:
    return typer.Option(min=0, max=60, metavar="S", help=f"{text}; by default the site file's.")


@with_file_options
def simulate(
    site: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.")],
    file_flags: dict[str, Any],
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE...]", help="Recorded data; else simulated clouds.")
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(min=0, metavar="N", help="Stop after this much plant time.")
    ] = None,
    poll_s: Annotated[
        list[float] | None,
        typer.Option(
            min=0,
            metavar="S",
            help="How often a sensor is read; repeat it for a mix. Default 5.2; with --out, every tick.",
        ),
    ] = None,
    response_s: Annotated[float | None, _seconds("The battery's true dead time")] = None,
    lag_s: Annotated[float | None, _seconds("Its true time constant")] = None,
    slew_w_per_s: Annotated[
        float | None, typer.Option(min=0, metavar="W", help="Its true slew limit.")
    ] = None,
    timeout_s: Annotated[
        float | None,
        typer.Option(
            min=0,
            metavar="S",
            help="It idles after this long without a command; 0 for never. Default: the site file's, or 10.",
        ),
    ] = None,
    battery_scale: Annotated[
        float,
        typer.Option(
            metavar="X", help="What it makes of a command; -1 is the wrong sign, 1000 the wrong unit."
        ),
    ] = 1.0,
    curtail_response_s: Annotated[float | None, _seconds("How late the plant obeys curtailment")] = None,
    load_w: Annotated[float, typer.Option(min=0, metavar="W", help="A load behind the meter.")] = 0.0,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Of the clouds and the polling.")] = 0,
    force: Annotated[
        bool,
        typer.Option("--force", help="Don't listen for real devices first; with --out, replace the file."),
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="Write a recording, by default of an hour, and use no broker."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The recording's first time, in ISO 8601; else a June morning."),
    ] = None,
) -> None:
    """Be the site's plant, battery and meter on its broker, in closed loop with `rampwatch run`.

    With `--out`, write a sample recording instead.
    """
    import math
    import time

    from rampwatch.app.simulate import BrokerPlant
    from rampwatch.app.sites.runner import stop_on_signals
    from rampwatch.config import load_site
    from rampwatch.connectors.mqtt.broker import running_port
    from rampwatch.core.errors import RampwatchError
    from rampwatch.simulation.battery import Quirks
    from rampwatch.simulation.polling import USUAL_INTERVAL_S
    from rampwatch.simulation.site import Equipment, SimulatedSite

    config = load_site(site)
    config.files = config.files.override(file_flags)
    if out:
        closed_loop = {
            "FILE": files or None,
            "--response-s": response_s,
            "--lag-s": lag_s,
            "--slew-w-per-s": slew_w_per_s,
            "--timeout-s": timeout_s,
            "--battery-scale": None if battery_scale == 1 else battery_scale,
            "--curtail-response-s": curtail_response_s,
        }
        for flag, value in closed_loop.items():
            if value is not None:
                raise typer.BadParameter("it is for the closed loop; leave it or --out out", param_hint=flag)
        equipment = Equipment(poll_s or [config.site.period_s], load_w=load_w, seed=seed)
        _record(config, out, start, _RECORDING_S if seconds is None else seconds, equipment, force)
        return
    if start:
        raise typer.BadParameter("it is the start of a recording; add --out", param_hint="--start")
    config.mqtt.port = running_port(config)
    if timeout_s is None:
        timeout_s = (config.battery and config.battery.timeout_s) or _USUAL_TIMEOUT_S
    quirks = Quirks(response_s, lag_s, slew_w_per_s, battery_scale, timeout_s or math.inf)
    equipment = Equipment(poll_s or [USUAL_INTERVAL_S], quirks, load_w, curtail_response_s, seed)
    if not force and (topic := BrokerPlant.other_sender(config, _LISTEN_S)):
        raise RampwatchError(
            f"a device is sending on {topic!r}, and simulated readings would be mixed with its own; "
            "use another broker or other topics, or --force"
        )
    # A first tick on made-up weather has the kernels compiled before time starts to count.
    SimulatedSite(config, _weather(config, [], seed), equipment).advance()
    plant = SimulatedSite(config, _weather(config, files or [], seed), equipment)
    stop, told_at = stop_on_signals(), time.monotonic()

    def keep_going() -> bool:
        nonlocal told_at
        if time.monotonic() - told_at > _PROGRESS_EVERY_S:
            told_at = time.monotonic()
            waiting = " No command is coming, so it runs in real time." * on_broker.is_unanswered
            print(f"{_verdict(plant)} Charge {plant.battery.soc:.0%}.{waiting}", flush=True)
        return not stop.is_set() and (seconds is None or plant.ticks * config.site.period_s < seconds)

    with BrokerPlant(plant) as on_broker:
        pace = "in real time" if config.site.clock == "wall" else "in lock-step"
        print(f"Simulating {config.site.name} on {config.mqtt.host}:{config.mqtt.port}, {pace}.", flush=True)
        try:
            on_broker.run(keep_going)
        finally:
            print(_verdict(plant))
    if not on_broker.commands:
        print("No command came, so the battery stood still.")


def _record(
    config: "SiteConfig", out: Path, start: str | None, seconds: float, equipment: "Equipment", force: bool
) -> None:
    import math
    from zoneinfo import ZoneInfo

    from rampwatch.core.errors import RampwatchError
    from rampwatch.simulation.recording import default_start_s, write_recording

    period_s = config.site.period_s
    if out.suffix.lower() != ".csv":
        raise typer.BadParameter("a recording is a CSV file; end its name in .csv", param_hint="--out")
    if out.exists() and not force:
        raise RampwatchError(f"{out} exists; choose another name, or replace it with --force")
    start_s = default_start_s(config)
    if start:
        try:
            moment = datetime.fromisoformat(start)
        except ValueError:
            raise typer.BadParameter("write it like 2026-06-09T10:00", param_hint="--start") from None
        start_s = moment.replace(tzinfo=moment.tzinfo or ZoneInfo(config.site.timezone)).timestamp()
    if not seconds >= period_s:
        raise typer.BadParameter(f"give at least one period, {period_s:g} s", param_hint="--seconds")
    if start_s < 0 or start_s + seconds > _LAST_TIME_S:
        raise typer.BadParameter(
            "a recording must lie within 1970 to 2199", param_hint="--start and --seconds"
        )
    first = math.ceil(start_s / period_s - 1e-6)
    ticks = range(first, first + config.site.ticks(seconds))
    write_recording(config, out, ticks, equipment)
    print(f"Wrote {len(ticks):,} ticks of simulated readings from {len(config.sensors):,} sensors to {out}.")


def _weather(config: "SiteConfig", files: list[Path], seed: int) -> "Iterator[tuple[int, Floats]]":
    """Under the wall clock a recording is shifted to the present."""
    import math
    import time

    from rampwatch.simulation.weather import SimulatedPlant, recorded_ticks
    from rampwatch.stream.recording import file_samples

    if not files:
        return SimulatedPlant(config, seed).ticks(math.ceil(time.time() / config.site.period_s) + 1)
    first, ticks = peek_readings(recorded_ticks(config, file_samples(config, files)), files)
    shift = math.ceil(time.time() / config.site.period_s) + 1 - first[0] if config.site.clock == "wall" else 0
    return ((tick + shift, readings) for tick, readings in ticks)


def _verdict(plant: "SimulatedSite") -> str:
    config, ticks = plant.config, max(plant.ticks, 1)
    text = (
        f"In {plant.ticks * config.site.period_s:,.0f} s the meter broke the limit "
        f"({config.control.ramp_definition}) at {plant.failing / ticks:.2%} of ticks; "
        f"with no control, at {plant.failing_uncontrolled / ticks:.2%}."
    )
    if config.battery:
        text += f" {plant.throughput_j / 3600 / 2 / config.battery.capacity_wh:.2f} cycles."
    return text
