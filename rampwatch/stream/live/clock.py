"""The service's one source of time, and the detection of clock steps."""

import time

SMALLEST_STEP_S = 0.25
_SURE_READING_S = 0.02


class Clock:
    """The system clock. A test may give the service another."""

    def time(self) -> float:
        """Seconds since the epoch. It may be stepped at any moment."""
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()


class SteadyClock:
    """Wall-clock time that follows a step only once ``poll`` has reported it."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self.monotonic = clock, clock.monotonic
        self._epoch_s = clock.time() - clock.monotonic()

    def time(self) -> float:
        return self._epoch_s + self.monotonic()

    def poll(self) -> float:
        """The step since the last call, or 0."""
        before, now_s, after = self.monotonic(), self._clock.time(), self.monotonic()
        if after - before > _SURE_READING_S:
            return 0.0
        step_s, self._epoch_s = now_s - after - self._epoch_s, now_s - after
        return step_s if abs(step_s) >= SMALLEST_STEP_S else 0.0
