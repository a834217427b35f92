"""``rampwatch synthesize``."""

from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from rampwatch.cli.file_options import with_file_options
from rampwatch.cli.findings import CapOption, check_cap, deliver, finite, own_file_flags

_HOURLY, _CHAIN = "Hourly data", "Model"


class Stamp(StrEnum):
    start = "start"
    middle = "middle"
    end = "end"


@with_file_options
def synthesize(
    fine: Annotated[
        list[Path],
        typer.Argument(metavar="FINE...", help="Files to learn from, with readings a minute or less apart."),
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Folder for minutes.csv, the page and the tables.")],
    file_flags: Mapping[str, Any],
    sensors: Annotated[
        Path | None,
        Option(metavar="FILE", help="Sensor list or site file: ratings, positions and clear sky."),
    ] = None,
    latitude: Annotated[
        float | None,
        Option(min=-90, max=90, callback=finite, help="With --longitude, for a sensor list in metres."),
    ] = None,
    longitude: Annotated[
        float | None, Option(min=-180, max=180, callback=finite, help="East is positive.")
    ] = None,
    column: Annotated[
        list[str] | None, Option(metavar="NAME", help="Learn from this column only. Repeatable.")
    ] = None,
    hourly: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help="Hourly means to turn into minutes; by default those of the fine files. A fine file here is "
            "averaged, and its real minutes serve as a held-out check. Repeatable.",
            rich_help_panel=_HOURLY,
        ),
    ] = None,
    hourly_sensors: Annotated[
        Path | None,
        Option(metavar="FILE", help="Their sensor list, if not that of --sensors.", rich_help_panel=_HOURLY),
    ] = None,
    hourly_column: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Read this column of them only. Repeatable.", rich_help_panel=_HOURLY),
    ] = None,
    hourly_format: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help="How to read them, in place of the flags below: timezone=UTC.",
            rich_help_panel=_HOURLY,
        ),
    ] = None,
    stamped: Annotated[
        Stamp, Option(help="Where in its hour a mean's time stands.", rich_help_panel=_HOURLY)
    ] = Stamp.start,
    order: Annotated[
        int, Option(min=1, max=6, help="Minutes that the chain remembers.", rich_help_panel=_CHAIN)
    ] = 1,
    states: Annotated[
        int | None,
        Option(
            min=2, max=1000, help="Levels; by default 24 to 100, to suit the data.", rich_help_panel=_CHAIN
        ),
    ] = None,
    by_month: Annotated[
        bool, Option("--by-month", help="Learn each month apart.", rich_help_panel=_CHAIN)
    ] = False,
    correlation_length_m: Annotated[
        float | None,
        Option(
            min=0,
            callback=finite,
            help="How far sites move together; fitted by default, 0 for independent.",
            rich_help_panel=_CHAIN,
        ),
    ] = None,
    seed: Annotated[
        int, Option(min=0, help="The same seed gives the same minutes.", rich_help_panel=_CHAIN)
    ] = 0,
    cap: CapOption = None,
) -> None:
    """Turn hourly means into minutes with Markov chains, and share capacity for the least fluctuation."""
    from functools import partial

    from rampwatch.cli.terminal import progress_bar
    from rampwatch.planning.records import load_plant, read_record
    from rampwatch.planning.synthesis.inputs import Hours
    from rampwatch.planning.synthesis.report import sections, write_minutes
    from rampwatch.planning.synthesis.series import synthesise

    place = None if latitude is None or longitude is None else {"latitude": latitude, "longitude": longitude}
    if (latitude, longitude) != (None, None) and not (
        place and sensors and sensors.suffix.lower() != ".toml"
    ):
        raise typer.BadParameter(
            "--latitude and --longitude go together, and with a sensor list in --sensors"
        )
    if not hourly and (hourly_sensors or hourly_column or hourly_format):
        raise typer.BadParameter(
            "--hourly-sensors, --hourly-column and --hourly-format describe a file; give it with --hourly"
        )
    plant = load_plant(sensors, place) if sensors else None
    training, target = Hours.of(read_record(fine, plant, file_flags, column or ())), None
    if hourly:
        plant = load_plant(hourly_sensors, place) if hourly_sensors else plant
        with own_file_flags(hourly_format, "--hourly-format", file_flags) as flags:
            target = Hours.of(read_record(hourly, plant, flags, hourly_column or ()), stamped.value)
    count = len((target or training).record.sensors)
    check_cap(cap, count)
    with progress_bar("Synthesising") as advance:
        result = synthesise(training, target, order, states, by_month, seed, correlation_length_m)
        advance(0.7)
        found = sections(result, cap)
    facts = {
        "Learned from": training.record.name,
        "Hourly means of": result.target.record.name,
        "Sites": str(count),
        "Seed": str(seed),
    }
    inputs = [*fine, *(hourly or ()), sensors, hourly_sensors]
    extra = {"minutes.csv": partial(write_minutes, result)}
    deliver(out, "synthesis.html", "Synthetic minutes", found, facts, inputs, extra)
