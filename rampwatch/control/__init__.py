"""Controllers and the battery model."""
