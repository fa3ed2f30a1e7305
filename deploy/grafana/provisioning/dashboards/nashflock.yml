apiVersion: 1

providers:
  - name: nashflock
    type: file
    options:
      path: /etc/grafana/dashboards
