"""The mathematics: arrays in, results out; no I/O and no clock."""
