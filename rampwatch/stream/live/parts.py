"""Saving state part by part, so that an edit, an upgrade or damage resets only the parts that it touches."""

import hashlib
import json
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from rampwatch.config import SiteConfig
from rampwatch.core.state import SensorChange, State, Stateful

UNFIT = (ValueError, KeyError, TypeError, IndexError, AttributeError)
"""The exceptions that restoring incompatible state may raise."""


class Part(NamedTuple):
    """A piece of state that is restored whole or not at all."""

    holder: Stateful
    settings: str = ""
    """The fingerprint of the settings that give its state its meaning."""
    version: int = 1
    """Raise it when saved state comes to mean something else, though its names and shapes stay."""


Parts = dict[str, Part]
"""The parts by key. The keys are part of the checkpoint's format."""


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        # Without the defaults, a key added in a later release changes no fingerprint.
        return value.model_dump(mode="json", exclude_defaults=True)
    # Rounded, since a last digit may differ between machines.
    return np.round(value, 3).tolist()


def fingerprint(*settings: Any) -> str:
    return hashlib.sha256(json.dumps(settings, default=_plain, sort_keys=True).encode()).hexdigest()[:20]


def scale_fingerprint(config: SiteConfig) -> str:
    """A fingerprint of the settings that give a tick's values their meaning, apart from the sensor list."""
    site = config.site
    place = [None if angle is None else round(angle, 1) for angle in (site.latitude, site.longitude)]
    return fingerprint(site.period_s, site.normalise, place)


def signal_fingerprint(config: SiteConfig) -> str:
    """A fingerprint that includes the sensor list, for state that a change to any sensor invalidates."""
    site, sensors = config.site, config.sensors
    place = site.latitude, site.longitude, sensors.layout.east_m, sensors.layout.north_m
    planes = sensors.tilt_deg, sensors.azimuth_deg
    return fingerprint(
        site.period_s, site.normalise, sensors.ids, sensors.kinds, sensors.rated_w, place, planes
    )


def sensor_marks(config: SiteConfig) -> list[str]:
    """A fingerprint for each sensor. A sensor keeps its windows while its fingerprint is unchanged."""
    sensors = config.sensors
    numbers = np.round([sensors.rated_w, sensors.tilt_deg, sensors.azimuth_deg], 3).T.tolist()
    return [
        f"{name} {kind} {each}" for name, kind, each in zip(sensors.ids, sensors.kinds, numbers, strict=True)
    ]


def sensor_change(before: list[str], now: list[str]) -> SensorChange | None:
    """The change between two results of ``sensor_marks``; None if they are the same."""
    if before == now:
        return None
    place_of = {mark: place for place, mark in enumerate(before)}
    return SensorChange(np.array([place_of.get(mark, -1) for mark in now]), len(before))


def save(parts: Parts) -> State:
    """The state of all parts. It shares memory with them, so copy it before they change."""
    return {
        key: {"version": part.version, "settings": part.settings, "state": part.holder.get_state()}
        for key, part in parts.items()
    }


def restore(parts: Parts, saved: State, change: SensorChange | None) -> dict[str, str]:
    """Restore what fits, and say why each of the other saved parts starts afresh. The parts must be new."""
    unfit = {}
    for key, part in parts.items():
        if key in saved and (cause := _restore(part, saved[key], change)):
            unfit[key] = cause
    return unfit


def _restore(part: Part, saved: State, change: SensorChange | None) -> str:
    holder, blank = part.holder, part.holder.copy_state()
    try:
        if saved["state"] == {}:  # The part had no state, so there is no loss to report.
            return ""
        if saved["settings"] != part.settings:
            return "its settings have changed"
        if saved.get("version", 1) != part.version:
            return "another release saved it"
        holder.set_state(holder.rearranged(saved["state"], change) if change else saved["state"])
    except UNFIT as error:
        holder.set_state(blank)
        return f"what was saved does not fit ({error})"
    return ""


def describe(unfit: dict[str, str]) -> str:
    """The parts that start afresh, grouped by cause."""
    causes = dict.fromkeys(unfit.values())
    return "; ".join(f"{', '.join(k for k in unfit if unfit[k] == cause)}: {cause}" for cause in causes)
