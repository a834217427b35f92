"""``[files]``."""

from rampwatch.config.base import Section


class FileOptions(Section):
    encoding: str | None = None
