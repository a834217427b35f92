"""``rampwatch mode`` and ``rampwatch reload``, which send requests to the running service."""

import getpass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

_Site = Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file of the running service.")]
_Comment = Annotated[str, typer.Option(metavar="TEXT", help="Why, for the audit trail.")]


def mode(
    site: _Site,
    operating_mode: Annotated[
        Literal["auto", "shadow", "manual", "off"] | None,
        typer.Argument(metavar="[MODE]", help="auto, shadow, manual or off. Left out, the mode is shown."),
    ] = None,
    by: Annotated[str, typer.Option(metavar="NAME", help="Who changes it, for the audit trail.")] = "",
    comment: _Comment = "",
    setpoint_w: Annotated[
        float | None, typer.Option(metavar="W", help="For manual; positive discharges.")
    ] = None,
    duration_s: Annotated[
        float | None, typer.Option(metavar="S", help="For manual; then the mode is off.")
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Don't ask for confirmation.")] = False,
) -> None:
    """Show or change the running service's operating mode."""
    now = _ask(site, action="show")
    if operating_mode is None:
        print(f"The operating mode is {now}.")
        return
    if not by.strip():
        raise typer.BadParameter("say who changes the mode", param_hint="--by")
    if not yes:
        typer.confirm(f"The operating mode is {now}. Change it to {operating_mode}?", abort=True)
    request = {"mode": operating_mode, "setpoint_w": setpoint_w, "duration_s": duration_s}
    print(f"The operating mode is {_ask(site, action='mode', by=by, comment=comment, **request)}.")


def reload(
    site: _Site,
    by: Annotated[str, typer.Option(metavar="NAME", help="For the audit trail; by default your login.")] = "",
    comment: _Comment = "",
) -> None:
    """Have the running service take up its edited site file and sensor list."""
    changes = _ask(site, action="reload", by=by.strip() or _login(), comment=comment)
    print(
        "\n".join(["The service has taken up:", *(f"  {c}" for c in changes)])
        if changes
        else "Nothing has changed."
    )


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "the command line"


def _ask(site: Path, **request: Any) -> Any:
    from rampwatch.config.load import state_dir_of
    from rampwatch.connectors.store.requests import ask

    return ask(state_dir_of(site), request)
