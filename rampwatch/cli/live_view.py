"""A running service, drawn in the terminal."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from rampwatch.core.results import FLEET
from rampwatch.core.wording import watts
from rampwatch.stream.alerts.base import TickResult
from rampwatch.stream.live.service import Service

_BARS = "▁▂▃▄▅▆▇█"
_TRAIL = 50
_SECONDS_A_BAR = 5


def _power(power_w: float) -> str:
    return "no data" if math.isnan(power_w) else watts(power_w)


def _basis(result: TickResult) -> str:
    command = result.command
    return "" if command.basis == "meter" else " (would be)" if command.imagined else " (estimate)"


def _storage(result: TickResult) -> str:
    command = result.command
    action = (
        "idle"
        if not command.setpoint_w
        else f"{'dis' * (command.setpoint_w > 0)}charging {watts(command.setpoint_w)}"
    )
    return action + f", {command.soc * 100:.0f} % full" * (not math.isnan(command.soc))


def _bars(values: list[float], top: float) -> str:
    return "".join(" " if math.isnan(v) else _BARS[min(max(int(v / top * 8), 0), 7)] for v in values)


def _statistics(service: Service) -> Table:
    table = Table(
        "fleet, lag", "std", "skewness", "flatness", "q", box=None, header_style="dim", pad_edge=False
    )
    rows = service.results.tables.get("increments") if service.results else None
    for row in rows.select(rows["sensor"] == FLEET).records() if rows else []:
        cells = (f"{row[key]:.3g}" if key in row else "" for key in ("std", "skewness", "flatness", "q"))
        table.add_row(f"{row['lag_s']} s", *cells)
    return table


def _panel(service: Service, url: str | None, trail: deque[tuple[float, float]]) -> Panel:
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="dim")
    if tick := service.tick:
        result, motion, rated_w = tick.result, tick.motion, service.config.sensors.plant_rated_w
        for k, (name, power_w) in enumerate(
            (("Plant", result.command.plant_w), (f"To the grid{_basis(result)}", result.command.output_w))
        ):
            facts.add_row(name, Text(f"{_power(power_w):>8}  {_bars([pair[k] for pair in trail], rated_w)}"))
        facts.add_row("Storage", _storage(result))
        facts.add_row(
            "Clouds", f"{motion.speed_ms:.0f} m/s from {motion.from_deg:.0f}°" if motion.known else "unknown"
        )
    facts.add_row("Messages", f"{service.counters()['messages']:,} through the broker")
    if progress := service.compiling.progress:
        facts.add_row("Compiling", progress)
    alerts = [Text(f"{i['name']}: {i['message']}", "yellow", no_wrap=True) for i in service.incidents[:4]]
    problems = [Text(f"{part}: {message}", "red") for part, message in service.health().problems.items()]
    body = Group(
        facts, "", _statistics(service), "", *(problems + alerts or [Text("No open alert", "green")])
    )
    return Panel(body, title="Rampwatch" + ": simulated plant" * service.simulated, subtitle=url, width=80)


@contextmanager
def live_view(service: Service, url: str | None) -> Iterator[Callable[[], None]]:
    """Call what it yields to redraw. Where the output is no terminal, it prints a line now and then."""
    console = Console()
    trail: deque[tuple[float, float]] = deque(maxlen=_TRAIL)
    last_s = -math.inf

    def is_new_bar() -> bool:
        nonlocal last_s
        if not (tick := service.tick) or tick.result.frame.time_s < last_s + _SECONDS_A_BAR:
            return False
        last_s = tick.result.frame.time_s
        trail.append((tick.result.command.plant_w, tick.result.command.output_w))
        return True

    def print_line() -> None:
        if is_new_bar() and (tick := service.tick):
            clock, (plant_w, output_w) = time.strftime("%H:%M:%S", time.localtime(last_s)), trail[-1]
            alerts = ", ".join(incident["name"] for incident in service.incidents) or "none"
            line = (
                f"{clock}  plant {_power(plant_w)}, to the grid "
                f"{_power(output_w)}{_basis(tick.result)}; storage {_storage(tick.result)}"
            )
            compiling = f". Compiling. {progress}" if (progress := service.compiling.progress) else ""
            print(f"{line}; alerts: {alerts}{compiling}", flush=True)

    if not console.is_terminal:
        yield print_line
        return
    service.store.flush()
    since_s = time.time() - _TRAIL * _SECONDS_A_BAR
    if control := service.store.read("control", since_s):
        trail.extend(list(zip(control["plant_w"], control["output_w"], strict=True))[::_SECONDS_A_BAR])

    def redraw() -> None:
        is_new_bar()
        live.update(_panel(service, url, trail), refresh=True)

    with Live(console=console, auto_refresh=False) as live:
        yield redraw
