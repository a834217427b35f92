"""A simulated plant: clouds, polled inverters, a late battery and a meter."""
