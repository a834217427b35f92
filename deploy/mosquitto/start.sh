#!/bin/sh
# Hash the passwords in the environment, then become the broker.
set -eu
umask 077
config=$(dirname "$0")

printf '%s:%s\n' \
    rampwatch "${MQTT_RAMPWATCH_PASSWORD:?}" \
    device "${MQTT_DEVICE_PASSWORD:?}" \
    storage "${MQTT_STORAGE_PASSWORD:?}" > /run/mosquitto/passwords
mosquitto_passwd -U /run/mosquitto/passwords
# Mosquitto wants this file to be its own, and closed to others.
cat "$config/acl" > /run/mosquitto/acl

exec mosquitto -c "$config/mosquitto.conf"
