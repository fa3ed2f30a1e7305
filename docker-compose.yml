# docker compose up --scale worker=4
#
# Set these in .env, not in a shell: `docker compose scale` from another shell would replace the workers without them.
#   NASHFLOCK_GAME        what to solve: a built-in name, or /game/FILE.py:NAME
#   NASHFLOCK_GAME_DIR    the folder that is mounted at /game
#   NASHFLOCK_GAME_GROUP  the number of a group that may read that folder, if not everyone may
#   NASHFLOCK_ARGS        more arguments for `nashflock solve`
name: nashflock

x-nashflock: &nashflock
  image: nashflock:0.1.0
  # Never a stranger's image of the same name.
  pull_policy: never
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-game: &game
  type: bind
  source: ${NASHFLOCK_GAME_DIR:-./examples}
  target: /game
  read_only: true

x-game-group: &game-group ["${NASHFLOCK_GAME_GROUP:-10001}"]

x-after-redis: &after-redis
  redis:
    condition: service_healthy

x-after-secrets: &after-secrets
  secrets:
    condition: service_completed_successfully

services:
  # Builds the image, and on the first start makes the passwords and the token. They exist only in its volume.
  secrets:
    <<: *nashflock
    build:
      context: .
      dockerfile: deploy/Dockerfile
    command: [python, /opt/nashflock/make_secrets.py, /secrets]
    network_mode: none
    volumes:
      - secrets:/secrets

  redis:
    image: redis:7.4.7-alpine
    command: [redis-server, /secrets/redis.conf, --dir, /data, --appendonly, "yes", --maxmemory-policy, noeviction]
    depends_on: *after-secrets
    restart: unless-stopped
    volumes:
      - secrets:/secrets:ro
      - redis:/data
    healthcheck:
      test: [CMD-SHELL, 'REDISCLI_AUTH="$$(cat /secrets/redis-password)" redis-cli ping | grep -q PONG']
      interval: 2s
      timeout: 5s
      retries: 30

  worker:
    <<: *nashflock
    command: [nashflock, worker, --redis, "redis://redis:6379", --game, "${NASHFLOCK_GAME:-blotto}"]
    environment:
      NASHFLOCK_REDIS_PASSWORD_FILE: /secrets/redis-password
      NASHFLOCK_TOKEN_FILE: /secrets/token
      NASHFLOCK_LISTEN: 0.0.0.0
      NASHFLOCK_PORT: "7464"
      NASHFLOCK_METRICS_HOST: 0.0.0.0
      NASHFLOCK_METRICS_PORT: "9464"
      NASHFLOCK_JSON_LOGS: "1"
      # Every replica sees all of the host's cores, and would start a thread for each.
      NPROC: "1"
      OMP_NUM_THREADS: "1"
    deploy:
      replicas: 2
    depends_on: *after-redis
    restart: unless-stopped
    stop_grace_period: 1m
    group_add: *game-group
    volumes:
      - secrets:/secrets:ro
      - *game
    healthcheck:
      test: [CMD, python, /opt/nashflock/health.py]
      interval: 15s
      timeout: 10s
      start_period: 1m

  # Submits one run, follows it, and keeps its run folder in the volume `runs`.
  job:
    <<: *nashflock
    command: nashflock solve "${NASHFLOCK_GAME:-blotto}" --redis redis://redis:6379 ${NASHFLOCK_ARGS:-}
    environment:
      NASHFLOCK_REDIS_PASSWORD_FILE: /secrets/redis-password
    depends_on: *after-redis
    stop_grace_period: 1m
    group_add: *game-group
    volumes:
      - secrets:/secrets:ro
      - runs:/home/nashflock/runs
      - *game

  prometheus:
    image: nashflock-prometheus:0.1.0
    pull_policy: never
    build: deploy/prometheus
    command: [--config.file=/etc/prometheus/compose.yml, --storage.tsdb.path=/prometheus]
    restart: unless-stopped
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - prometheus:/prometheus
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]
      interval: 15s
      timeout: 5s

  grafana:
    image: nashflock-grafana:0.1.0
    pull_policy: never
    build: deploy/grafana
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /secrets/grafana-password
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/nashflock.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      # Otherwise it downloads the latest version of several plug-ins at its start.
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    depends_on: *after-secrets
    restart: unless-stopped
    ports:
      - 127.0.0.1:3000:3000
    volumes:
      - secrets:/secrets:ro
      - grafana:/var/lib/grafana
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]
      interval: 15s
      timeout: 5s

volumes:
  secrets:
  redis:
  runs:
  prometheus:
  grafana:
