"""The site file and the sensor list: schema, loading and errors."""

from rampwatch.config.load import load_site, make_site
from rampwatch.config.sensors import Sensors
from rampwatch.config.site import SiteConfig

__all__ = ["Sensors", "SiteConfig", "load_site", "make_site"]
