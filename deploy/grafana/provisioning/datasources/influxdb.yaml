apiVersion: 1
datasources:
  - name: Rampwatch
    uid: rampwatch
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    isDefault: true
    user: grafana
    jsonData:
      dbName: rampwatch
      httpMode: POST
      timeInterval: 1s
    secureJsonData:
      password: $INFLUXDB_READ_PASSWORD
