FROM grafana/grafana:11.6.0

# A bind mount would keep the clone's modes, and under umask 027 Grafana's user could not read it.
COPY --chmod=755 provisioning /etc/grafana/provisioning
COPY --chmod=755 dashboards /etc/grafana/dashboards
