# Rampwatch with Mosquitto, InfluxDB and Grafana. In this folder:
#   sh make-env.sh && docker compose up -d --build
name: rampwatch

x-common: &common
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  cap_drop: [ALL]
  logging:
    driver: local

services:
  rampwatch:
    <<: *common
    build:
      context: ..
      dockerfile: deploy/docker/Dockerfile
    init: true
    stop_grace_period: 240s
    # Compose stops these after Rampwatch. It need not wait for them to be ready.
    depends_on: [mosquitto, influxdb]
    environment:
      MQTT_RAMPWATCH_PASSWORD: ${MQTT_RAMPWATCH_PASSWORD:?run make-env.sh}
      INFLUXDB_WRITE_PASSWORD: ${INFLUXDB_WRITE_PASSWORD:?run make-env.sh}
      RAMPWATCH_TOKEN: ${RAMPWATCH_TOKEN:?run make-env.sh}
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - ./site:/etc/rampwatch:ro
      - state:/var/lib/rampwatch

  mosquitto:
    <<: *common
    image: eclipse-mosquitto:2.0
    user: "1883:1883"
    read_only: true
    entrypoint: [/bin/sh, /mosquitto/config/start.sh]
    environment:
      MQTT_RAMPWATCH_PASSWORD: ${MQTT_RAMPWATCH_PASSWORD:?run make-env.sh}
      MQTT_DEVICE_PASSWORD: ${MQTT_DEVICE_PASSWORD:?run make-env.sh}
      MQTT_STORAGE_PASSWORD: ${MQTT_STORAGE_PASSWORD:?run make-env.sh}
    ports: ["${MQTT_BIND:-127.0.0.1}:1883:1883"]
    tmpfs: ["/run/mosquitto:uid=1883,gid=1883,mode=0700", /tmp]
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data

  influxdb:
    <<: *common
    image: influxdb:1.8
    # Its image starts as root, and writes to folders that belong to another user.
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER, SETGID, SETUID]
    environment:
      INFLUXDB_DB: rampwatch
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_DATA_QUERY_LOG_ENABLED: "false"
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${INFLUXDB_ADMIN_PASSWORD:?run make-env.sh}
      INFLUXDB_WRITE_USER: rampwatch
      INFLUXDB_WRITE_USER_PASSWORD: ${INFLUXDB_WRITE_PASSWORD:?run make-env.sh}
      INFLUXDB_READ_USER: grafana
      INFLUXDB_READ_USER_PASSWORD: ${INFLUXDB_READ_PASSWORD:?run make-env.sh}
    ports: ["127.0.0.1:8086:8086"]
    volumes:
      - influxdb:/var/lib/influxdb

  grafana:
    <<: *common
    image: grafana/grafana:11.6.0
    depends_on: [influxdb]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?run make-env.sh}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/rampwatch.json
      INFLUXDB_READ_PASSWORD: ${INFLUXDB_READ_PASSWORD:?run make-env.sh}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  state:
  mosquitto:
  influxdb:
  grafana:
