apiVersion: 1
providers:
  - name: tausched
    type: file
    options:
      path: /etc/grafana/dashboards
