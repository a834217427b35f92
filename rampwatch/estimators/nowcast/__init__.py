"""Cloud motion, and the forecast of the next minute."""
