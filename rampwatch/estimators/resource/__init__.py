"""Models of the wind and solar resource, for planning."""
