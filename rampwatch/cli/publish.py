"""``rampwatch publish``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rampwatch.cli.file_options import with_file_options
from rampwatch.cli.readings import peek_readings


@with_file_options
def publish(
    site: Annotated[Path, typer.Argument(metavar="SITE.toml", help="The site file.")],
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recorded data.")],
    file_flags: dict[str, Any],
    speed: Annotated[
        float, typer.Option(metavar="X", help="Times real time; 0 for as fast as it goes.")
    ] = 1.0,
    now: Annotated[
        bool | None,
        typer.Option(
            "--now/--recorded-times",
            help="Shift the data's times to the present. By default, only at speed 1 under the wall clock.",
        ),
    ] = None,
) -> None:
    """Play recorded data onto the site's broker, in the format of its feeds, meter and battery."""
    import logging
    import math
    import time

    from rampwatch.app.publish import Publisher
    from rampwatch.cli.terminal import progress_bar
    from rampwatch.config import load_site
    from rampwatch.connectors.mqtt.broker import running_port
    from rampwatch.stream.recording import file_samples

    if not speed >= 0:
        raise typer.BadParameter("it is 0 or more", param_hint="--speed")
    log = logging.getLogger(__name__)
    config = load_site(site)
    config.files = config.files.override(file_flags)
    config.mqtt.port = running_port(config)
    wall, period_s = config.site.clock == "wall", config.site.period_s
    now = wall and speed == 1 if now is None else now
    publisher = Publisher(config)
    if not publisher.encoder.timed and speed != 1:
        log.warning(
            "a feed or the meter carries no time, so the service will take its data as sped up; "
            'add time = "t" to it'
        )
    elif wall and (speed != 1 or not now):
        log.warning('the service drops readings that are not current; set clock = "event" under [site]')
    with progress_bar("Publishing") as advance:
        first, samples = peek_readings(file_samples(config, files, advance), files)
        with publisher:
            origin_s, start_s, shift_s = float(first.time_s[0]), time.time(), 0.0
            if now:
                shift_s = math.ceil((start_s - origin_s) / period_s) * period_s
                origin_s = start_s = origin_s + shift_s
            shifted = (part._replace(time_s=part.time_s + shift_s) for part in samples)
            publisher.play(shifted, origin_s, start_s, speed or math.inf)
    print(f"Published {publisher.sent:,} readings to {config.mqtt.host}:{config.mqtt.port}.")
