"""``rampwatch portfolio``."""

from collections.abc import Mapping
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import BadParameter, Option

from rampwatch.cli.file_options import with_file_options
from rampwatch.cli.findings import CapOption, check_cap, deliver, finite, own_file_flags

_WIND, _TURBINE, _DEMAND = "Wind and sites", "Turbine", "Residual load"


class Model(StrEnum):
    copula = "copula"
    mixture = "mixture"


def _number(low: float, high: float, text: str, panel: str) -> Any:
    return Option(min=low, max=high, callback=finite, metavar="X", help=text, rich_help_panel=panel)


@with_file_options
def portfolio(
    file_flags: Mapping[str, Any],
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE...]", help="Measured power or speeds, a column a site. Without them, the model."
        ),
    ] = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Folder for the page and the tables.")] = None,
    sensors: Annotated[
        Path | None, Option(metavar="FILE", help="Sensor list or site file: ratings and positions.")
    ] = None,
    speeds: Annotated[bool, Option("--speeds", help="The files hold wind speeds in m/s, not power.")] = False,
    column: Annotated[
        list[str] | None, Option(metavar="NAME", help="Read this column only. Repeatable.")
    ] = None,
    model: Annotated[Model, Option(help="Which model leads; the other stands beside it.")] = Model.copula,
    sweep: Annotated[
        bool, Option("--sweep", help="Also study saturation at correlations from 0 to 0.95.")
    ] = False,
    cap: CapOption = None,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same result.")] = 0,
    mean_wind_ms: Annotated[float | None, _number(1, 30, "Mean wind speed.", _WIND)] = None,
    weibull_scale_ms: Annotated[
        float | None, _number(1, 30, "Weibull c, in place of the mean.", _WIND)
    ] = None,
    winds: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Each site's own wind: a table of site, mean_ms or scale_ms, and perhaps shape.",
            rich_help_panel=_WIND,
        ),
    ] = None,
    weibull_shape: Annotated[float, _number(1, 10, "Weibull k.", _WIND)] = 1.8,
    sites: Annotated[
        int | None, Option(min=1, max=1000, help="Number of equal sites.", rich_help_panel=_WIND)
    ] = None,
    correlation: Annotated[float | None, _number(0, 1, "Of hourly wind speeds between sites.", _WIND)] = None,
    distance_km: Annotated[
        float | None, _number(0, 20_000, "Typical distance, in place of the correlation.", _WIND)
    ] = None,
    height_m: Annotated[
        float | None, _number(1, 400, "Height of the speeds given; by default the hub's.", _WIND)
    ] = None,
    roughness_m: Annotated[float, _number(0.0001, 3, "Roughness length of the ground.", _WIND)] = 0.03,
    hub_height_m: Annotated[float, _number(5, 400, "Hub height.", _TURBINE)] = 80,
    cut_in_ms: Annotated[float, _number(0, 50, "Speed at which output starts.", _TURBINE)] = 4,
    rated_ms: Annotated[float, _number(1, 50, "Speed of rated output.", _TURBINE)] = 12,
    cut_out_ms: Annotated[float, _number(1, 75, "Speed above which it stops.", _TURBINE)] = 25,
    curve_exponent: Annotated[
        float, _number(0.1, 10, "Output rises with speed to this power.", _TURBINE)
    ] = 3,
    demand: Annotated[
        Path | None, Option(metavar="FILE", help="Demand, hourly or finer.", rich_help_panel=_DEMAND)
    ] = None,
    demand_column: Annotated[
        str | None, Option(metavar="NAME", help="If it has several.", rich_help_panel=_DEMAND)
    ] = None,
    demand_format: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help="How to read it, in place of the flags below: timezone=UTC.",
            rich_help_panel=_DEMAND,
        ),
    ] = None,
    wind_share: Annotated[float, _number(0, 2, "Wind's share of the demand's energy.", _DEMAND)] = 0.5,
    scheduled: Annotated[
        bool,
        Option(
            "--scheduled", help="Plant planned a day ahead supplies the other share.", rich_help_panel=_DEMAND
        ),
    ] = False,
    persistence_h: Annotated[float, _number(0, 500, "Correlation time of modelled wind.", _DEMAND)] = 20,
) -> None:
    """Estimate a wind consortium's output profile, from mean wind and distance or from measurements."""
    resources = {"--mean-wind-ms": mean_wind_ms, "--weibull-scale-ms": weibull_scale_ms, "--winds": winds}
    if files:
        _refuse("the files give the wind and the sites; leave it out", resources | {"--sites": sites})
        _refuse("it is the height of measured speeds; add --speeds", {"--height-m": not speeds and height_m})
    else:
        _refuse("it needs files of measurements", {"--speeds": speeds, "--column": column, "--cap": cap})
        _refuse("the list gives the sites; leave it out", {"--sites": (sensors or winds) and sites})
        if sum(map(bool, resources.values())) != 1 or not (sites or sensors or winds):
            raise BadParameter(
                "give files of measurements, or the wind (one of --mean-wind-ms, --weibull-scale-ms and "
                "--winds) and the sites, such as: --mean-wind-ms 7.5 --sites 12 --distance-km 200"
            )
    if not demand:
        given = {"--demand-column": demand_column, "--demand-format": demand_format, "--scheduled": scheduled}
        _refuse("it needs a demand; give the file with --demand", given)
    if not cut_in_ms < rated_ms <= cut_out_ms:
        raise BadParameter("--cut-in-ms, --rated-ms and --cut-out-ms must rise in that order")
    if height_m is not None and height_m <= roughness_m:
        raise BadParameter("--height-m must be above --roughness-m")
    if distance_km is not None and correlation is not None:
        raise BadParameter("give --correlation or --distance-km, not both")

    from dataclasses import replace

    from rampwatch.estimators.resource.wind import PowerCurve, Weibull, shear_factor
    from rampwatch.estimators.resource.wind_model import correlation_at
    from rampwatch.planning.portfolio import study as wind
    from rampwatch.planning.portfolio.load import Balance, load_section
    from rampwatch.planning.portfolio.report import measured_sections, modelled_sections, saturation_section
    from rampwatch.planning.portfolio.winds import read_winds
    from rampwatch.planning.records import load_plant, read_record

    if distance_km is not None:
        correlation = float(correlation_at(1000 * distance_km))
    curve = PowerCurve(cut_in_ms, rated_ms, cut_out_ms, curve_exponent)
    shear = shear_factor(height_m or hub_height_m, hub_height_m, roughness_m)
    plant = load_plant(sensors) if sensors else None
    load = None
    if demand:
        zone = {"timezone": plant.site.timezone} if plant else {}
        with own_file_flags(demand_format, "--demand-format", file_flags) as flags:
            load = read_record([demand], None, {**zone, **flags}, [demand_column] if demand_column else ())

    consortium: wind.Consortium | str
    if files:
        record = read_record(files, plant, file_flags, column or ())
        at_hub = None
        if speeds:
            record = wind.plausible_speeds(record)
            at_hub = wind.measured_speeds(record, shear)
            fleet = replace(at_hub, output=curve(at_hub.output))
            consortium = wind.model_of_speeds(at_hub, curve, correlation)
        else:
            record = record.plausible("; or, for wind speeds, give --speeds")
            fleet = wind.measured_power(record)
            if record.listed and not record.sensors.is_turbine[record.sensors.gives_power].all():
                consortium = "not all of the sites are turbines"
            else:
                consortium = wind.model_of_power(fleet, weibull_shape, curve, correlation)
        check_cap(cap, len(fleet))
        balance = Balance.measured(load, fleet) if load else None
        sections = measured_sections(fleet, consortium, at_hub, cap, seed)
        if not (speeds or record.listed):
            sections[0].find(
                "The readings are taken as power, and each column's largest as its rating; "
                "see --sensors and --speeds."
            )
        sections[0].findings += record.notes
        facts = {"Measured": record.name, "Sites": str(len(fleet))}
    else:
        if winds:
            resource = read_winds(winds, weibull_shape, plant.sensors.ids if plant else None)
        else:
            scale_ms = weibull_scale_ms or Weibull.from_mean(mean_wind_ms or 0, weibull_shape).scale_ms
            ids = plant.sensors.ids if plant else [f"site {k + 1}" for k in range(sites or 1)]
            resource = dict.fromkeys(ids, Weibull(scale_ms, weibull_shape))
        resource = {site: Weibull(shear * own.scale_ms, own.shape) for site, own in resource.items()}
        consortium = wind.Consortium.of(resource, plant.sensors if plant else None, correlation, curve)
        balance = Balance.modelled(load, consortium, model.value, persistence_h, seed) if load else None
        sections = modelled_sections(consortium, model.value, seed)
        facts = {"Model": model.value, "Sites": str(len(consortium.ids))}
    if load and balance:
        sections.insert(1, load_section(balance, wind_share, scheduled))
        sections[1].findings += load.notes
    if sweep:
        sections.append(saturation_section(consortium, model.value, seed))
    inputs = [*(files or ()), sensors, winds, demand]
    deliver(out, "portfolio.html", "Wind portfolio", sections, facts | {"Seed": str(seed)}, inputs)


def _refuse(because: str, given: Mapping[str, Any]) -> None:
    """Stop at an option that would otherwise be ignored in silence."""
    for flag, value in given.items():
        if value:
            raise BadParameter(because, param_hint=flag)
