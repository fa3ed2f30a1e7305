FROM prom/prometheus:v3.5.0

# A bind mount would keep the clone's modes, and under umask 027 Prometheus's user could not read it.
COPY --chmod=755 compose.yml alerts.yml /etc/prometheus/
