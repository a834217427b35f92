"""Reports, sizing, synthesis and simulated plants."""
