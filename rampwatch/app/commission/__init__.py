"""A step test of the site's battery, and what follows from it for the site file."""
