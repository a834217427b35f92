"""MQTT: a connection that its owner's thread drives, and the embedded broker."""
