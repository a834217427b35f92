"""Saving state part by part, so that an edit to the site file resets only what depends on it."""

import hashlib
import json
from typing import Any

import numpy as np
from pydantic import BaseModel

from rampwatch.config import SiteConfig
from rampwatch.state import State, Stateful

Parts = dict[str, tuple[str, Stateful]]
"""By name: the fingerprint of the settings that a part was built with, and the part."""


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        # Without the defaults, a key added in a later release changes no fingerprint.
        return value.model_dump(mode="json", exclude_defaults=True)
    # Rounded, since a last digit may differ between machines.
    return np.round(value, 3).tolist()


def fingerprint(*settings: Any) -> str:
    return hashlib.sha256(json.dumps(settings, default=_plain, sort_keys=True).encode()).hexdigest()[:20]


def signal_print(config: SiteConfig) -> str:
    """Of all that decides what a tick's values mean."""
    site, sensors = config.site, config.sensors
    place = site.latitude, site.longitude, sensors.layout.east_m, sensors.layout.north_m
    planes = sensors.tilt_deg, sensors.azimuth_deg
    return fingerprint(
        site.period_s, site.normalise, sensors.ids, sensors.kinds, sensors.rated_w, place, planes
    )


def save(parts: Parts) -> State:
    """It shares memory with the parts."""
    return {
        name: {"settings": settings, "state": part.get_state()} for name, (settings, part) in parts.items()
    }


def restore(parts: Parts, saved: State) -> list[str]:
    """Restore the parts whose settings are as they were, and name the others."""
    unfit = []
    for name, (settings, part) in parts.items():
        if name in saved and saved[name]["settings"] == settings:
            part.set_state(saved[name]["state"])
        else:
            unfit.append(name)
    return unfit
