"""The tick grid, the pipeline, alerts and the running service."""
