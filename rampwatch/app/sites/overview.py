"""What several sites have in common, wherever they run."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from rampwatch.app.sites.runner import Status
from rampwatch.config import SiteConfig, load_site
from rampwatch.config.services import DashboardSection
from rampwatch.core.errors import ConfigError, RampwatchError

log = logging.getLogger(__name__)


class RunningSite(Protocol):
    @property
    def status(self) -> Status: ...

    def stop(self) -> None:
        """Begin to stop."""

    def join(self) -> None:
        """Wait until it has."""


def down(site: str, error: str) -> Status:
    """The status of a site that is not running."""
    return {"site": site, "ok": False, "error": error}


def load_shared(path: Path) -> SiteConfig:
    """A site among several. The default port is the overview's, so its own page takes a free one."""
    config = load_site(path)
    if "port" not in config.dashboard.model_fields_set:
        config.dashboard.port = 0
    return config


class Restarts:
    """Backoff before a failed site restarts: it grows to 30 s, and resets after a long enough run."""

    def __init__(self) -> None:
        self._pause_s, self._failed_at, self._problem = 0.5, time.monotonic(), ""

    def pause_s(self, site: str, problem: str) -> float:
        had_run = time.monotonic() - self._failed_at > 120
        self._pause_s, self._failed_at = 1.0 if had_run else min(2 * self._pause_s, 30.0), time.monotonic()
        if had_run or problem != self._problem:
            log.error("%s is down, and will be started again: %s", site, problem)
        self._problem = problem
        return self._pause_s


def run_sites(
    paths: Sequence[Path], start: Callable[[Path], RunningSite], page: DashboardSection, stop: threading.Event
) -> None:
    """Start every site, serve the overview until ``stop`` is set, and stop them all."""
    from rampwatch.dashboard import serve_overview

    configs = _check_together(paths)
    if "port" not in page.model_fields_set and any(config.dashboard.port == page.port for config in configs):
        page.port = 0
    sites: list[RunningSite] = []
    with serve_overview(page, lambda: [site.status for site in sites]) as url:
        log.info("running %d sites; the overview is at %s", len(paths), url)
        try:
            for path in paths:
                sites.append(start(path))
            stop.wait()
        finally:
            for site in sites:
                site.stop()
            for site in sites:
                site.join()


def _check_together(paths: Sequence[Path]) -> list[SiteConfig]:
    """The sites that load. One that doesn't will say so itself, and must not stop the others."""
    configs = []
    claims: dict[tuple[object, ...], Path] = {}
    for path in paths:
        config = None
        with suppress(RampwatchError):
            config = load_shared(path)
        if config is None:
            continue
        configs.append(config)
        wanted: list[tuple[object, ...]] = [("[site] name", config.site.name)]
        wanted.append(("[site] state_dir", config.site.state_dir.resolve()))
        if config.control.mode != "off" and config.control.topic and not config.mqtt.embedded:
            wanted.append(("[control] topic", config.control.topic, config.mqtt.host, config.mqtt.port))
        for claim in wanted:
            if claim in claims:
                raise ConfigError(
                    f"{path}: {claim[0]}: {claims[claim]} has {claim[1]} too; give each site its own"
                )
            claims[claim] = path
    if not configs:
        load_site(paths[0])
    return configs
