"""The outside world: MQTT, payload formats, files, InfluxDB, the local store and webhooks."""
