"""Alerts: detectors check conditions at each tick, and the engine turns their findings into incidents."""
