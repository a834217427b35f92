"""The control-room page and its HTTP API."""
