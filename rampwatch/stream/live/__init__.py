"""The running service: the pipeline of ``replay``, fed from MQTT and backed by the state folder."""
