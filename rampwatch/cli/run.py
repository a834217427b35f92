"""``rampwatch run``."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

_SEVERAL = "Several sites"


def run(
    sites: Annotated[list[Path], typer.Argument(metavar="SITE.toml...", help="One site file, or several.")],
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, metavar="N", help="Port of the page, or of the overview.")
    ] = None,
    log_format: Annotated[
        Literal["text", "json"], typer.Option(help="One line an event, either way.")
    ] = "text",
    host: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Address of the overview. Any but loopback needs a token in RAMPWATCH_TOKEN.",
            rich_help_panel=_SEVERAL,
        ),
    ] = None,
    ray: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Run each site as an actor on this Ray cluster.", rich_help_panel=_SEVERAL
        ),
    ] = None,
) -> None:
    """Run the service: MQTT in; set-points, alerts, results and the page out."""
    from rampwatch.app.sites.runner import run_site, stop_on_signals
    from rampwatch.config import load_site
    from rampwatch.core.logs import start_logging

    if len(sites) == 1 and not ray:
        if host:
            raise typer.BadParameter(
                "for one site, set host and token under [dashboard]", param_hint="--host"
            )
        config = load_site(sites[0])
        if port is not None:
            config.dashboard.port = port
        start_logging(log_format, config.site.name)
        run_site(config, stop_on_signals())
        return

    from rampwatch.app.sites import cluster
    from rampwatch.app.sites.overview import run_sites
    from rampwatch.app.sites.processes import SiteProcess

    page = _overview_page(host, port)
    start_logging(log_format)
    if ray:
        with cluster.connected(ray):
            run_sites(sites, lambda path: cluster.SiteOnCluster(path, log_format), page, stop_on_signals())
    else:
        run_sites(sites, lambda path: SiteProcess(path, log_format), page, stop_on_signals())


def _overview_page(host: str | None, port: int | None) -> Any:
    import os

    from rampwatch.config.services import DashboardSection
    from rampwatch.core.errors import RampwatchError

    given = {"host": host, "port": port, "token": os.environ.get("RAMPWATCH_TOKEN") or None}
    try:
        return DashboardSection.model_validate(
            {key: value for key, value in given.items() if value is not None}
        )
    except ValueError:
        raise RampwatchError(
            "the overview needs a token on any address but loopback; put printable ASCII in RAMPWATCH_TOKEN"
        ) from None
