"""The keys of ``[control]`` that say where set-points go and how they are spelt."""

from rampwatch.config.base import PublishTopic, Section


class SetpointOutput(Section):
    topic: PublishTopic | None = None
