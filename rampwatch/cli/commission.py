"""``rampwatch commission``."""

from pathlib import Path
from typing import Annotated

import typer


def commission(
    site: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.")],
    yes: Annotated[bool, typer.Option("--yes", help="Move the battery without asking.")] = False,
    step_w: Annotated[
        float | None, typer.Option(min=1, max=1e12, metavar="W", help="Keep the steps below this.")
    ] = None,
    hold_s: Annotated[
        float | None,
        typer.Option(min=0.1, max=600, metavar="S", help="How long each step stands at least. Default 12."),
    ] = None,
    wait_s: Annotated[
        float, typer.Option(min=1, max=3600, metavar="S", help="How long to wait for the battery's timeout.")
    ] = 90.0,
    while_producing: Annotated[
        bool,
        typer.Option("--while-producing", help="Test grid targets far from zero, trusting sign and unit."),
    ] = False,
) -> None:
    """Test the battery with small steps, and print what the site file should say of it."""
    import math

    from rampwatch.app.commission.broker import BrokerBench, check_no_service_steers
    from rampwatch.app.commission.findings import conclude
    from rampwatch.app.commission.plan import make_plan
    from rampwatch.app.commission.steps import CommissionError, step_test
    from rampwatch.app.sites.runner import stop_on_signals
    from rampwatch.config import load_site
    from rampwatch.config.load import secrets_of
    from rampwatch.connectors.mqtt.broker import running_port
    from rampwatch.core import logs

    if any(math.isnan(number or 0.0) for number in (step_w, hold_s, wait_s)):
        raise typer.BadParameter("nan is no number", param_hint="--step-w, --hold-s or --wait-s")
    config = load_site(site)
    logs.hide(secrets_of(config))
    config.mqtt.port = running_port(config)
    plan = make_plan(config, step_w, hold_s, wait_s, while_producing)
    check_no_service_steers(config)
    print(plan.describe(), flush=True)
    if not yes and not _is_confirmed():
        raise CommissionError("nothing was sent; answer yes, or add --yes")
    print(f"Listening on {config.mqtt.host}:{config.mqtt.port} for other senders of commands.", flush=True)
    with BrokerBench(plan, stop_on_signals().is_set) as bench:
        measured = step_test(plan, bench, lambda text: print(text, flush=True))
    findings = conclude(plan, measured)
    if bench.retained:
        findings.unsafe.append(
            f"The broker retains a message on {bench.retained}, which a device gets whenever it connects. "
            "Clear it."
        )
    print(f"\n{findings}")
    if findings.unsafe:
        raise typer.Exit(1)


def _is_confirmed() -> bool:
    try:
        return input("Type yes to begin: ").strip().lower() in ("yes", "y")
    except EOFError:
        return False
