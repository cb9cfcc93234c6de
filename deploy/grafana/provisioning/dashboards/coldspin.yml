apiVersion: 1
providers:
  - name: coldspin
    type: file
    options:
      path: /etc/grafana/dashboards
