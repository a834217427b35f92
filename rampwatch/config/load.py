"""Reading a site file, and saying where it is wrong."""

import difflib
import os
import re
import tomllib
import typing
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, SecretStr, ValidationError

from rampwatch.config.memory import window_excess
from rampwatch.config.meter import METER_ID
from rampwatch.config.sensors import Sensors
from rampwatch.config.site import SiteConfig, SiteFile, SiteSection, Source
from rampwatch.core.errors import ConfigError, RampwatchError
from rampwatch.core.text import hidden_character

_VARIABLE = re.compile(r"\$(\$?)\{([A-Za-z_][A-Za-z0-9_]*)\}")
_KEYED = re.compile(r"([a-z_]+): (.*)", re.DOTALL)


def load_site(path: str | Path) -> SiteConfig:
    """Read and check a site file and its sensor list.

    Parameters
    ----------
    path
        The site's TOML file. Paths in it are relative to its folder.

    Returns
    -------
    A ``SiteConfig``, with an attribute for each section and ``sensors`` for the list. A mistake raises
    ``ConfigError``, which names the file, the key and the remedy.

    Examples
    --------
    >>> site = load_site("config/minimal.toml")
    >>> site.site.name, site.sensors.ids[0]
    ('minimal', 'inv1')
    """
    from rampwatch.config.sensor_list import load_sensors

    path = Path(path)
    document = _parse(path)
    try:
        parsed = _validate(_expand(document, ()))
        _name_state_dir(parsed.site)
        _anchor_paths(parsed, path.resolve().parent)
        if not parsed.site.sensors.is_file():
            raise ConfigError(
                f"[site] sensors: there is no file {parsed.site.sensors}; paths are relative to the site file"
            )
    except ConfigError as error:
        raise _in_file(path, error) from None
    sensors = load_sensors(parsed.site.sensors, parsed.files)
    try:
        config = _complete(parsed, sensors)
    except ConfigError as error:
        raise _in_file(path, error) from None
    config._source = Source(path.absolute(), parsed.model_dump())
    return config


def state_dir_of(path: Path) -> Path:
    """A site's state folder, whatever else is wrong with its file, and with none of its secrets at hand."""
    section = _parse(path).get("site")
    given = (
        {key: section[key] for key in ("name", "state_dir") if key in section}
        if isinstance(section, dict)
        else {}
    )
    try:
        site = _validate({"site": {"sensors": "-", **_expand(given, ("site",))}}).site
    except ConfigError as error:
        raise _in_file(path, error) from None
    _name_state_dir(site)
    return path.resolve().parent / site.state_dir.expanduser()


def _name_state_dir(site: SiteSection) -> None:
    if "state_dir" not in site.model_fields_set:
        site.state_dir /= re.sub(r"[^\w-]", "_", site.name)


def make_site(sensors: Sensors, **sections: Any) -> SiteConfig:
    """A site from sensors in memory and sections as dicts: ``make_site(s, site={"period_s": 5})``."""
    sections["site"] = {"name": "site", "sensors": "-", **sections.get("site", {})}
    return _complete(_validate(sections), sensors)


def secrets_of(model: Any) -> list[str]:
    """Every secret in a site's sections, so that logs can be cleared of them."""
    if isinstance(model, SecretStr):
        return [model.get_secret_value()]
    if isinstance(model, BaseModel):
        model = list(model.__dict__.values())
    return [secret for item in model for secret in secrets_of(item)] if isinstance(model, list) else []


def _in_file(path: Path, error: ConfigError) -> ConfigError:
    return ConfigError("\n".join(f"{path}: {line}" for line in str(error).splitlines()))


def _parse(path: Path) -> dict[str, Any]:
    from rampwatch.core.tables.encoding import read_text

    if not path.is_file():
        raise ConfigError(f"{path}: there is no such site file; the folder config/ has examples to copy")
    try:
        text = read_text(path)
        return tomllib.loads(text)
    except RampwatchError as error:
        raise ConfigError(str(error)) from None
    except RecursionError:
        raise ConfigError(f"{path}: its tables are nested too deeply to be a site file") from None
    except tomllib.TOMLDecodeError as error:
        remedy = "text needs straight double quotes, numbers a decimal point, and each key may stand once"
        if "\\" in text and re.search("escape|hex", str(error), re.IGNORECASE):
            remedy = "write a Windows path with forward slashes or in single quotes"
        elif (line := re.search(r"at line (\d+)", str(error))) and (
            hidden := hidden_character(text.split("\n")[int(line[1]) - 1].replace("\t", " "))
        ):
            remedy = f"that line holds {hidden}; type it again"
        raise ConfigError(f"{path}: not valid TOML: {error}; {remedy}") from None


def _expand(value: Any, where: tuple[Any, ...]) -> Any:
    """Put in ``${NAME}`` from the environment; ``$${NAME}`` stands for the text itself."""
    if isinstance(value, dict):
        return {key: _expand(item, (*where, key)) for key, item in value.items()}
    if isinstance(value, list):
        return [_expand(item, (*where, i)) for i, item in enumerate(value)]

    def lookup(match: re.Match[str]) -> str:
        if match[1]:
            return match[0][1:]
        if match[2] not in os.environ:
            raise ConfigError(f"{_label(where)}: the environment variable {match[2]} is not set; export it")
        return os.environ[match[2]]

    return _VARIABLE.sub(lookup, value) if isinstance(value, str) else value


def _label(where: tuple[Any, ...]) -> str:
    """("alerts", 1, "kind") reads "[[alerts]] no. 2 kind"."""
    if not where:
        return "the file"
    head = f"[[{where[0]}]]" if len(where) > 1 and isinstance(where[1], int) else f"[{where[0]}]"
    return " ".join([head, *(f"no. {part + 1}" if isinstance(part, int) else part for part in where[1:])])


def _validate(document: dict[str, Any]) -> SiteFile:
    try:
        return SiteFile.model_validate(document)
    except ValidationError as error:
        raise ConfigError("\n".join(_explain(dict(item)) for item in error.errors())) from None


def _explain(error: dict[str, Any]) -> str:
    where, kind = tuple(error["loc"]), error["type"]
    message = error["msg"].removeprefix("Value error, ")
    if kind == "extra_forbidden":
        known = _keys_at(where[:-1])
        close = difflib.get_close_matches(str(where[-1]).lower(), known, 1)
        remedy = f"did you mean {close[0]}?" if close else f"remove it, or use one of {', '.join(known)}"
        message = f"unknown {'key' if len(where) > 1 else 'section'}; {remedy}"
    elif kind == "missing":
        message = "it is missing; add it"
    elif kind == "list_type" and len(where) == 1:
        message = f"there can be several; write [[{where[0]}]] with double brackets"
    elif kind == "model_type" and len(where) == 1:
        message = f"this is a section; write [{where[0]}] on a line of its own, with its keys below"
    elif kind != "value_error":
        message = f"wrong value; {re.sub('^(Input|Value|String|List) should', 'it should', message)}"
    elif keyed := _KEYED.fullmatch(message):
        where, message = (*where, keyed[1]), keyed[2]
    return f"{_label(where)}: {message}"


def _keys_at(where: tuple[Any, ...]) -> list[str]:
    model: Any = SiteFile
    for part in where:
        if isinstance(part, str) and part in model.model_fields:
            annotation = model.model_fields[part].annotation
            candidates = (annotation, *typing.get_args(annotation))
            model = next((c for c in candidates if hasattr(c, "model_fields")), model)
    return list(model.model_fields)


def _anchor_paths(parsed: SiteFile, folder: Path) -> None:
    for name in ("site", "mqtt", "influxdb"):
        section = getattr(parsed, name)
        for key, value in section or ():
            if not isinstance(value, Path):
                continue
            section.__dict__[key] = path = folder / value.expanduser()
            if key.endswith("_file") and not path.is_file():
                raise ConfigError(f"[{name}] {key}: there is no file {path}; correct the path")


def _complete(parsed: SiteFile, sensors: Sensors) -> SiteConfig:
    """Fill in what depends on other sections or on the sensors, and check them against each other."""
    site = parsed.site
    for name in ("estimators", "control", "compliance"):
        try:
            getattr(parsed, name).fit_to_period(site.period_s)
        except ValueError as error:
            raise ConfigError(f"[{name}] {error}") from None
    slug = re.sub(r"[/+#]", "_", site.name)
    parsed.mqtt.client_id = parsed.mqtt.client_id or f"rampwatch-{site.name}"
    parsed.mqtt.status_topic = parsed.mqtt.status_topic or f"rampwatch/{slug}/status"
    parsed.delivery.topic = parsed.delivery.topic or f"rampwatch/{slug}/alerts"

    lat = sensors.layout.lat_deg
    placed = site.latitude is not None or (lat is not None and np.isfinite(lat).any())
    if site.normalise == "clear_sky" and not placed and not sensors.is_turbine.all():
        raise ConfigError(
            "[site] latitude: clear sky needs the site's place, and the sensor list has no lat and lon; "
            'add latitude and longitude, or set normalise = "rated"'
        )
    estimators = parsed.estimators
    ticks = site.ticks(estimators.window_s + max(estimators.lags_s))
    if excess := window_excess(ticks, len(sensors), estimators.bytes_per_tick(len(sensors))):
        raise ConfigError(
            f"[estimators] window_s: with the longest lag {excess}; shorten it or raise period_s"
        )
    _check_ids(sensors, "[estimators] reference_sensor", [estimators.reference_sensor])
    _check_ids(sensors, "[estimators] curve_sensors", estimators.curve_sensors or [])
    _check_rules(parsed, sensors)
    if parsed.meter and (namesakes := [name for name in sensors.ids if name.casefold() == METER_ID]):
        raise ConfigError(
            f"[meter]: the sensor list has a sensor {namesakes[0]!r}, and that name is the meter's in "
            "recorded files; if it is this meter, take it off the list, and otherwise give it another id"
        )
    return SiteConfig.model_construct(parsed.model_fields_set, **dict(parsed), sensors=sensors)


def _check_ids(sensors: Sensors, label: str, ids: list[Any]) -> None:
    for sensor_id in ids:
        if sensor_id is not None and sensor_id not in sensors.index:
            close = difflib.get_close_matches(sensor_id, sensors.ids, 1)
            remedy = f"did you mean {close[0]!r}?" if close else "use an id from it"
            raise ConfigError(f"{label}: {sensor_id!r} is not in the sensor list; {remedy}")


def _check_rules(parsed: SiteFile, sensors: Sensors) -> None:
    names: set[str] = set()
    for i, rule in enumerate(parsed.alerts):
        label = _label(("alerts", i))
        if rule.name in names:
            raise ConfigError(f"{label} name: {rule.name!r} is taken by an earlier alert; rename one")
        names.add(rule.name)
        if rule.group is not None and rule.group not in set(sensors.groups) - {""}:
            raise ConfigError(f"{label} group: no sensor is in {rule.group!r}; see the list's column group")
        if rule.sensor == "*" and rule.kind in ("extreme", "regime"):
            raise ConfigError(f'{label} sensor: this kind watches one series; name a sensor or "fleet"')
        if rule.sensor not in ("fleet", "*"):
            _check_ids(sensors, f"{label} sensor", [rule.sensor])
        ticks = parsed.site.ticks(max(rule.window_s, rule.lag_s))
        if excess := window_excess(ticks, 2 * len(sensors), 16 * len(sensors)):
            raise ConfigError(f"{label} window_s: it is too long to keep, as {excess}; shorten it")
