"""The site file and the sensor list: schema, loading and errors."""
