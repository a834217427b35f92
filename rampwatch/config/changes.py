"""What an edit to a site's files changes, and whether a running service can apply it without a restart."""

from typing import Any

import numpy as np

from rampwatch.config.load import load_site
from rampwatch.config.sensors import Sensors
from rampwatch.config.setpoints import SetpointOutput
from rampwatch.config.site import SiteConfig, Source
from rampwatch.core.errors import ConfigError

_FIXED: dict[str, Any] = {
    "site": ("name", "period_s", "clock", "state_dir"),
    "control": tuple(SetpointOutput.model_fields),
    **dict.fromkeys(("mqtt", "influxdb", "dashboard", "limits")),
}
"""The keys that need a restart, by section; None for all of them."""
_NAMED = 5


def load_again(config: SiteConfig) -> tuple[SiteConfig, list[str]]:
    """The site as its files now stand, and what has changed, in words. Raises ConfigError."""
    if config.source is None:
        raise ConfigError("this site was not read from a file, so there is nothing to read again")
    new = load_site(config.source.path)
    assert new.source
    keys = _changed_keys(config.source, new.source)
    fixed = [
        _label(name, key)
        for name, key in keys
        if name in _FIXED and (not _FIXED[name] or key in _FIXED[name])
    ]
    if (config.control.mode == "off") != (new.control.mode == "off"):
        fixed.append('[control] mode, to or from "off"')
    if fixed:
        raise ConfigError(
            f"{config.source.path}: only a restart takes up {', '.join(fixed)}; nothing has changed"
        )
    # The command line and the service may have chosen ports, and a cluster a last will.
    new.mqtt, new.dashboard = config.mqtt, config.dashboard
    new.control.last_will = config.control.last_will
    changes = [_describe(config.source, new.source, name, key) for name, key in keys]
    return new, changes + _sensor_changes(config.sensors, new.sensors)


def _changed_keys(old: Source, new: Source) -> list[tuple[str, str]]:
    """Section and key; no key where a section is a list, or has come or gone."""
    found = []
    for name, before in old.sections.items():
        after = new.sections[name]
        if isinstance(before, dict) and isinstance(after, dict):
            found += [(name, key) for key in before if before[key] != after[key]]
        elif before != after:
            found.append((name, ""))
    return found


def _label(name: str, key: str) -> str:
    return f"[[{name}]]" if name in ("alerts", "feeds") else f"[{name}] {key}".strip()


def _describe(old: Source, new: Source, name: str, key: str) -> str:
    before, after = (source.sections[name][key] if key else source.sections[name] for source in (old, new))
    if name == "alerts":
        before, after = ({rule["name"]: rule for rule in rules} for rules in (before, after))
        return f"[[alerts]]: {_added_and_removed(before, after) or 'reordered'}"
    # Only plain values are shown, so that no secret is logged.
    if key and all(isinstance(value, int | float | str | None) for value in (before, after)):
        was, now = ("none" if value is None else value for value in (before, after))
        return f"{_label(name, key)} from {was} to {now}"
    return f"{_label(name, key)} {'added' if before is None else 'removed' if after is None else 'changed'}"


def _sensor_changes(old: Sensors, new: Sensors) -> list[str]:
    def by_id(sensors: Sensors) -> dict[str, str]:
        places = (
            np.round([sensors.layout.east_m, sensors.layout.north_m]) if set(old.ids) == set(new.ids) else ()
        )
        numbers = np.array([sensors.rated_w, sensors.tilt_deg, sensors.azimuth_deg, *places]).T.tolist()
        return dict(
            zip(sensors.ids, map(str, zip(sensors.kinds, sensors.groups, numbers, strict=True)), strict=True)
        )

    words = _added_and_removed(by_id(old), by_id(new)) or "reordered" * (old.ids != new.ids)
    return [f"sensors: {words}"] if words else []


def _added_and_removed(before: dict[str, Any], after: dict[str, Any]) -> str:
    groups = {
        "added": [name for name in after if name not in before],
        "removed": [name for name in before if name not in after],
        "changed": [name for name in after if name in before and before[name] != after[name]],
    }
    return "; ".join(
        f"{verb} {', '.join(names[:_NAMED])}" + f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
        for verb, names in groups.items()
        if names
    )
