"""The output of a portfolio of wind sites, and the load that it leaves."""
