"""A simulated plant: clouds, polled inverters, a battery with a dead time, and a meter."""
