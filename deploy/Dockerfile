# docker build -f deploy/Dockerfile -t nashflock:0.1.0 .
FROM python:3.11.14-slim-bookworm

# "[ray]" adds Ray, with the HTTP agents that KubeRay probes and `ray job submit` calls.
ARG EXTRAS=""

WORKDIR /src
COPY LICENSE README.md constraints.txt pyproject.toml ./
COPY games games
COPY solver solver
COPY proto proto
COPY coordinator coordinator
COPY worker worker
COPY nashflock nashflock
RUN pip install --no-cache-dir --constraint constraints.txt ".${EXTRAS}"

COPY deploy/image /opt/nashflock
# COPY keeps the clone's modes, which under umask 027 shut the user out.
# A new volume takes the owner of the folder that it is mounted on.
RUN chmod -R a+rX /opt/nashflock \
    && useradd --uid 10001 --user-group --no-log-init --create-home nashflock \
    && install --directory --owner nashflock --group nashflock /secrets /home/nashflock/runs

USER 10001:10001
WORKDIR /home/nashflock
CMD ["nashflock", "--help"]
