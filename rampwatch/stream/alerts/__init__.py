"""Alerts: detectors say what holds at a tick, and the engine makes incidents of that."""
