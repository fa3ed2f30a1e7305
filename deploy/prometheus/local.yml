# Prometheus for `nashflock solve --metrics-port 9464`, in one process, on local workers or on Ray.
# The command lists its current workers at /targets, so the scrape follows `nashflock scale`.
global:
  scrape_interval: 2s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: nashflock
    http_sd_configs:
      - url: http://127.0.0.1:9464/targets
        refresh_interval: 2s
