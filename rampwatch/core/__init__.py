"""What text means, for live feeds and files alike: units, numbers and times."""
