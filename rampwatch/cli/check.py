"""``rampwatch check``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from rampwatch.config import SiteConfig

_SHOWN_A_TOPIC = 2
_LISTED = 30
_LISTEN_S = (6.0, 20.0)
"""At least, and at most while the intervals of slow feeds are being learned."""


def check(
    site: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.")],
    seconds: Annotated[
        float | None, typer.Option(min=0, metavar="N", help="How long to listen; by default 6 to 20 s.")
    ] = None,
    offline: Annotated[bool, typer.Option("--offline", help="Check the files only.")] = False,
) -> None:
    """Check a site file, connect, and show live messages beside what they decode to."""
    from collections import Counter

    from rampwatch.cli.loop_notes import describe_limits, describe_output
    from rampwatch.config import load_site
    from rampwatch.config.alerts import rules_in_force
    from rampwatch.config.load import secrets_of
    from rampwatch.connectors.influx import InfluxWriter
    from rampwatch.connectors.payloads import SetpointEncoder
    from rampwatch.core import logs
    from rampwatch.core.errors import RampwatchError
    from rampwatch.core.wording import watts
    from rampwatch.stream.live.pipeline import LivePipeline

    config = load_site(site)
    logs.hide(secrets_of(config))
    topics = [topic for topic, _ in LivePipeline(config).decoder.subscriptions]
    SetpointEncoder(config)
    sensors, control = config.sensors, config.control
    kinds = ", ".join(f"{count} {kind}{'s' * (count > 1)}" for kind, count in Counter(sensors.kinds).items())
    print(
        f"{site} is valid: {kinds}, {watts(sensors.plant_rated_w)} "
        f"rated, a tick every {config.site.period_s:g} s."
    )
    print(f"Feeds: {_listed(topics)}")
    for line in _describe_units(config):
        print(logs.printable(line))
    target = (
        f", {'grid targets' if control.command == 'grid_target' else 'set-points'} on {control.topic}"
        if control.topic
        else ", but with no topic nothing is sent"
    )
    print(f"Control: {control.mode}{target * (control.mode != 'off')}")
    print(f"Alerts: {_listed([rule.name for rule in rules_in_force(config.alerts)])}")
    print(describe_output(config))
    if offline:
        for line in describe_limits(config):
            print(line)
        return
    problems = []
    if config.influxdb:
        try:
            print(
                f"InfluxDB "
                f"{InfluxWriter(config.influxdb, config.site.name).ping()} answers at {config.influxdb.url}."
            )
        except RampwatchError as error:
            problems.append(str(error))
    try:
        _listen(config, seconds)
    except RampwatchError as error:
        problems.append(str(error))
    if problems:
        raise RampwatchError("\nerror: ".join(problems))


def _listed(names: list[str]) -> str:
    return (", ".join(names[:_LISTED]) or "none") + f" and {len(names) - _LISTED} more" * (
        len(names) > _LISTED
    )


def _describe_units(config: "SiteConfig") -> list[str]:
    """For each feed and the meter, the unit and the time zone that its messages are read in."""
    from rampwatch.connectors.payloads.naming import meter_feed, site_feeds

    lines, is_pyranometer = [], config.sensors.is_pyranometer
    usual = "W/m²" if is_pyranometer.all() else "W (W/m² for a pyranometer)" if is_pyranometer.any() else "W"
    meter = meter_feed(config)
    for feed in [*site_feeds(config)[:_LISTED], *([meter] if meter else [])]:
        unit = usual if feed.unit == "W" and feed is not meter else feed.unit
        unit += f" × {feed.scale:g}" * (feed.scale != 1)
        unit += " × 10^(its scale factor)" * bool(feed.scale_factor or feed.scale_factor_topic)
        unit += {1: "", -1: ", sign reversed", "magnitude": ", as a magnitude"}[feed.sign]
        zone = f"a time with no zone is taken as {feed.timezone or config.site.timezone}"
        lines.append(f"  {feed.topic}: in {unit}; {zone if feed.may_carry_time else 'dated on arrival'}")
    return lines


def _listen(config: "SiteConfig", seconds: float | None) -> None:
    from collections import Counter
    from contextlib import ExitStack

    import numpy as np

    from rampwatch.app.check import Inspection
    from rampwatch.cli.loop_notes import describe_feeds, describe_limits
    from rampwatch.connectors.mqtt.broker import EmbeddedBroker, is_free, running_port
    from rampwatch.core.logs import printable, redact

    mqtt = config.mqtt
    with ExitStack() as stack:
        if mqtt.embedded:
            mqtt.port = running_port(config)
            if is_free(mqtt.host, mqtt.port):
                broker = stack.enter_context(EmbeddedBroker(mqtt.host, mqtt.port))
                broker.wait_until_listening()
                mqtt.port = broker.port
        inspection = Inspection(config)
        span_s = _LISTEN_S if seconds is None else (seconds,)
        how_long = " to ".join(f"{each_s:g}" for each_s in span_s)
        print(f"Listening to the broker at {mqtt.host}:{mqtt.port} for {how_long} s.\n", flush=True)
        shown: Counter[tuple[str, bool]] = Counter()
        for seen in inspection.listen(*span_s):
            shown[seen.topic, seen.is_fine] += 1
            if shown[seen.topic, seen.is_fine] <= _SHOWN_A_TOPIC and seen.topic not in inspection.strays:
                payload = seen.payload[:120].decode(errors="replace") + "…" * (len(seen.payload) > 120)
                print(
                    redact(printable(f"{seen.topic}  {payload}  ->  {'; '.join(seen.meaning)}")), flush=True
                )

    count = len(config.sensors)
    names = [*config.sensors.ids, *["the meter"] * bool(config.meter and config.meter.topic)]
    silent = [name for name, heard in zip(names, inspection.heard, strict=False) if not heard]
    print(
        f"\n{shown.total():,} messages; {inspection.heard[:count].sum()} of "
        f"{len(config.sensors)} sensors gave a reading."
    )
    if silent:
        print(f"No reading from: {_listed(silent)}")
    feeds, interval_s = inspection.feed_intervals()
    findings = inspection.findings()
    delays_s = feeds["delay_s"][:count][np.isfinite(feeds["delay_s"][:count])]
    delay_s = max(float(np.median(delays_s)), 0.0) if len(delays_s) else 0.0
    for line in (
        *describe_feeds(config, feeds, interval_s),
        *findings[:_LISTED],
        *[f"There are {len(findings) - _LISTED} more such findings."] * (len(findings) > _LISTED),
        *describe_limits(config, interval_s[:count], delay_s),
    ):
        print(printable(line))
    if inspection.dropped:
        print(
            "Dropped: "
            + ", ".join(f"{count:,} {reason}" for reason, count in inspection.dropped.most_common())
        )
    if strays := sorted(inspection.strays.items()):
        print(
            "Topics that match no sensor:",
            *(printable(f"  {t}: {why}") for t, why in strays[:_LISTED]),
            sep="\n",
        )
        if len(strays) > _LISTED:
            print(f"  and {len(strays) - _LISTED} more")
