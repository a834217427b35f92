"""``[[feeds]]``."""

from rampwatch.config.base import Section


class Feed(Section):
    topic: str
