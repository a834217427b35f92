"""The parts of a checkpoint: their keys, and the settings that each depends on."""

from rampwatch.config import SiteConfig
from rampwatch.stream.analysis.stage import Analysis
from rampwatch.stream.live.parts import Part, Parts, fingerprint, scale_fingerprint, signal_fingerprint
from rampwatch.stream.pipeline import Pipeline

_FEEDBACK_KEYS = {
    "mode", "with_feedback", "alpha", "delay_s", "self_tune",
    "alpha_min", "alpha_max", "delay_min_s", "delay_max_s",
}  # fmt: skip


def pipeline_parts(path: Pipeline) -> Parts:
    config, steering = path.config, path.steering
    period, signal = fingerprint(config.site.period_s), signal_fingerprint(config)
    ticks = fingerprint(period, config.site.clock)
    parts = {
        "grid": Part(path.grid, ticks),
        "open ticks": Part(path.open, ticks),
        "history": Part(path.history, scale_fingerprint(config)),
        "nowcast": Part(path.forecaster, signal),
        "controller": Part(steering.controller, period),
        "sensor sum": Part(steering.sensors, period),
        "feedback": Part(
            steering.feedback, fingerprint(period, config.control.model_dump(include=_FEEDBACK_KEYS))
        ),
        "smoothing": Part(steering.smoothing, period),
        "verdicts": Part(steering.verdicts, period),
        "battery": Part(steering.supervisor),
        "operation": Part(steering.handover, fingerprint(config.control.mode == "off")),
        "incidents": Part(path.alerts.incidents),
    }
    for detector in path.alerts.detectors:
        settings = fingerprint(signal, detector.rule, config.estimators.window_s)
        parts[f"alert {detector.rule.name}"] = Part(detector, settings)
    return parts


def analysis_parts(config: SiteConfig, analysis: Analysis) -> Parts:
    scale, estimators = scale_fingerprint(config), config.estimators
    whole_list = fingerprint(signal_fingerprint(config), config.site.timezone, estimators)
    settings = {
        **dict.fromkeys(("position", "blocks", "increments", "potential", "output beta"), scale),
        "correlation": fingerprint(scale, estimators.scales_s, estimators.correlate),
        "weather": fingerprint(scale, estimators),
    }
    parts = {
        key: Part(holder, settings.get(key, whole_list))
        for key, holder in analysis.parts().items()
        if holder.STATE
    }
    return parts | {"weather incidents": Part(analysis.weather.incidents)}


def control_fingerprint(config: SiteConfig) -> str:
    """A fingerprint of the settings whose change could cause a step in the command."""
    return fingerprint(config.control, config.battery, config.sensors.plant_rated_w)
