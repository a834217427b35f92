"""Minute series made from hourly means."""
