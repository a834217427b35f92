"""Ramp compliance as a grid operator counts it: scans, their tallies, and the statement."""
