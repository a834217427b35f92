"""Applying an edited site file to a running service, with no gap in control."""

import logging
from collections.abc import Callable

from rampwatch.config import SiteConfig
from rampwatch.config.load import secrets_of
from rampwatch.connectors.payloads import SetpointEncoder
from rampwatch.core import logs
from rampwatch.stream.live import parts
from rampwatch.stream.live.compiling import Compiling
from rampwatch.stream.live.deliveries import Deliveries
from rampwatch.stream.live.intake import Intake
from rampwatch.stream.live.pipeline import LivePipeline
from rampwatch.stream.live.supervisor import SinkAlerts
from rampwatch.stream.live.warm_up import prepare_clear_sky

log = logging.getLogger(__name__)


def apply_settings(
    config: SiteConfig,
    intake: Intake,
    compiling: Compiling,
    sinks: SinkAlerts,
    deliveries: Deliveries,
    on_swap: Callable[[SiteConfig], None],
) -> None:
    """Switch to ``config``. ``on_swap`` is called on the control thread, as the new pipeline takes over."""
    logs.hide(secrets_of(config))
    # Do everything that may fail or take long first, while the old settings still control the battery.
    pipeline, before = LivePipeline(config), intake.pipeline.config
    SetpointEncoder(config)
    compiling.prepare(config)
    prepare_clear_sky(pipeline, intake)

    def swap() -> dict[str, str]:
        unfit = intake.reconfigure(pipeline)
        on_swap(config)
        return unfit

    if unfit := intake.ask(swap):
        log.warning("these start afresh: %s", parts.describe(unfit))
    sinks.use(config)
    if (config.delivery, config.site.timezone) != (before.delivery, before.site.timezone):
        longest_s = max((hook.timeout_s for hook in before.delivery.webhooks), default=0.0)
        deliveries.change_receivers(config, longest_s)
