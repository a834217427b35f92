"""The command line. Commands import what they need when they run, so that ``--help`` is quick."""

import atexit
import gc
import logging
import os
import sys
from typing import Annotated

import typer

from rampwatch import __version__
from rampwatch.cli.check import check
from rampwatch.cli.commission import commission
from rampwatch.cli.compliance import compliance
from rampwatch.cli.days import days
from rampwatch.cli.demo import demo
from rampwatch.cli.export import export
from rampwatch.cli.operate import mode, reload
from rampwatch.cli.portfolio import portfolio
from rampwatch.cli.publish import publish
from rampwatch.cli.replay import replay
from rampwatch.cli.report import report
from rampwatch.cli.run import run
from rampwatch.cli.simulate import simulate
from rampwatch.cli.size import size
from rampwatch.cli.synthesize import synthesize
from rampwatch.core.errors import RampwatchError

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown"
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"rampwatch {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Watch solar and wind plants second by second. Start with `rampwatch demo`."""
    from rampwatch.core.logs import start_logging

    start_logging("plain")
    # That kernels are compiling is news for a person or a service's log, and not for a script.
    is_read = sys.stderr.isatty() or context.invoked_subcommand == "run"
    logging.getLogger("rampwatch.core.kernels").setLevel(logging.NOTSET if is_read else logging.WARNING)


_OPERATING = demo, run, mode, reload, check, commission, simulate, publish, export, compliance
_PLANNING = replay, report, size, days, synthesize, portfolio
for _command in (*_OPERATING, *_PLANNING):
    app.command()(_command)


def main() -> None:
    """Run the command line. Errors that the user can correct are printed without a traceback."""
    # The matrices are small: more BLAS threads only take the core that control runs on.
    # Their number also changes last digits, in which `run` and `replay` are to agree.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # We make few reference cycles, and garbage collection slows the imports most.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="rampwatch")
    except MemoryError:
        sys.exit(
            "error: the memory ran out; shorten [estimators] window_s, or give fewer sensors or less data"
        )
    except (RampwatchError, OSError) as error:
        from rampwatch.core.logs import redact

        if isinstance(error, OSError) and error.filename:
            error = RampwatchError(f"{error.filename}: {error.strerror}")
        print(f"error: {redact(str(error))}", file=sys.stderr)
        sys.exit(1)
