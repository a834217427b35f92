"""A start with kernels missing from the cache: control runs interpreted, and the estimators wait."""

import logging
import math
import threading
import time
from contextlib import AbstractContextManager, suppress

from rampwatch.config import SiteConfig
from rampwatch.core.kernels.background import Compiler
from rampwatch.core.kernels.calls import Abandoned, compiled_by, is_interpreting
from rampwatch.stream.live.warm_up import control_load, warm_up, warm_up_control

log = logging.getLogger(__name__)

_HIGHEST_LOAD = 0.6
"""The share of the time that interpreted control may take. The rest is for decoding, and for catching up."""
_LOG_EVERY_S = 15.0


class Compiling:
    """Under the event clock all is compiled before the start instead.

    Data may come there at any speed, and a simulator in lock-step would miss commands.
    """

    def __init__(self, config: SiteConfig) -> None:
        self.compiler = Compiler() if config.site.clock == "wall" else None
        self._is_holding_control = False
        self._logged_at, self._began_at = -math.inf, math.nan

    def on_control_path(self) -> AbstractContextManager[None]:
        """For code that commands wait for: a kernel that is not yet compiled is interpreted."""
        return compiled_by(self.compiler, may_wait=False)

    @property
    def progress(self) -> str | None:
        """Words for the operator; None unless kernels are being compiled."""
        if not (self.compiler and self.compiler.is_busy):
            return None
        ready, left = self.compiler.loaded, len(self.compiler.urgent)
        if not left:
            return f"Kernels ready: {ready}, with all of control's. The statistics will catch up."
        counts = f"Kernels ready: {ready}, with {left} of control's to go."
        if self._is_holding_control:
            return f"{counts} Without them this machine can't keep up with the site, so control waits."
        return f"{counts} Control does not wait for them, and the statistics will catch up."

    def prepare(self, config: SiteConfig) -> None:
        """Return once control can keep up under these settings."""
        if not self.compiler:
            warm_up(config)
            return
        with self.on_control_path():
            warm_up_control(config)
            try:
                while is_interpreting() and control_load(config) > _HIGHEST_LOAD:
                    if not self._is_holding_control:
                        self._is_holding_control, self._logged_at = True, -math.inf
                    loaded = self.compiler.loaded
                    while is_interpreting() and self.compiler.loaded == loaded:
                        time.sleep(0.05)
            finally:
                self._is_holding_control = False
        if self.compiler.is_busy:
            threading.Thread(
                target=self._ask_for_the_rest, args=(config,), name="warm-up", daemon=True
            ).start()

    def log_progress(self) -> None:
        """Call it periodically."""
        now = time.monotonic()
        if progress := self.progress:
            self._began_at = now if math.isnan(self._began_at) else self._began_at
            if now - self._logged_at >= _LOG_EVERY_S:
                self._logged_at = now
                log.info("compiling. %s", progress)
        elif not math.isnan(self._began_at):
            log.info("compiling is done, after %.0f s", now - self._began_at)
            self._logged_at, self._began_at = -math.inf, math.nan

    def hurry_estimators(self) -> None:
        """Control has stopped, and the last checkpoint needs the estimators."""
        if self.compiler and self.compiler.requests:
            self.compiler.is_stopping = True
            log.info("the last checkpoint may have to wait for kernels that are still compiling")

    def close(self) -> None:
        if self.compiler:
            self.compiler.close()

    def _ask_for_the_rest(self, config: SiteConfig) -> None:
        # If an estimator fails here it will fail on real data too, and be reported then.
        with suppress(Abandoned, Exception), compiled_by(self.compiler):
            warm_up(config)
