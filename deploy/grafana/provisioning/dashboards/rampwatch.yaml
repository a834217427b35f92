apiVersion: 1
providers:
  - name: Rampwatch
    type: file
    options:
      path: /etc/grafana/dashboards
