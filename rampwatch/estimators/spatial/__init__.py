"""How fluctuations at different places are related."""
