"""`worker`."""

from pathlib import Path
from typing import Annotated

import typer

from nashflock.cli.options import option

_NETWORK = "Network"
_MONITORING = "Monitoring"


def worker(
    redis: Annotated[str | None, option(metavar="URL", help="The pool's Redis; also NASHFLOCK_REDIS_URL.")] = None,
    game: Annotated[
        list[str] | None,
        option(
            "--game", metavar="GAME", help="A file.py:name or module:name that it may load: a game or an optimizer."
        ),
    ] = None,
    pool: Annotated[str | None, option(metavar="NAME", help="One of several pools on that Redis.")] = None,
    worker_id: Annotated[str | None, option("--id", metavar="NAME", help="Its name; by default host and pid.")] = None,
    listen: Annotated[
        str | None, option(metavar="HOST", help="Serve gRPC here; beyond loopback needs a token.", panel=_NETWORK)
    ] = None,
    port: Annotated[
        int | None, option(metavar="N", help="The gRPC port; by default a free one.", panel=_NETWORK)
    ] = None,
    advertise: Annotated[str | None, option(metavar="HOST", help="How other workers reach it.", panel=_NETWORK)] = None,
    insecure: Annotated[
        bool, option("--insecure", help="Listen beyond loopback with no token.", panel=_NETWORK)
    ] = False,
    tls_cert: Annotated[Path | None, option(metavar="FILE", help="Its certificate chain.", panel=_NETWORK)] = None,
    tls_key: Annotated[Path | None, option(metavar="FILE", help="That certificate's key.", panel=_NETWORK)] = None,
    tls_ca: Annotated[Path | None, option(metavar="FILE", help="Who signs all certificates.", panel=_NETWORK)] = None,
    tls_name: Annotated[
        str | None, option(metavar="NAME", help="The name in the certificates.", panel=_NETWORK)
    ] = None,
    lease_seconds: Annotated[
        float | None, option(metavar="S", help="Silence after which a peer counts as dead.", panel=_NETWORK)
    ] = None,
    metrics_host: Annotated[str | None, option(metavar="HOST", help="Serve /metrics here.", panel=_MONITORING)] = None,
    metrics_port: Annotated[int | None, option(metavar="N", help="By default a free one.", panel=_MONITORING)] = None,
    json_logs: Annotated[bool, option("--json-logs", help="Write the log as JSON lines.", panel=_MONITORING)] = False,
) -> None:
    """Join a pool, and work on its runs until SIGTERM.

    Secrets come from NASHFLOCK_TOKEN and NASHFLOCK_REDIS_PASSWORD, or from the files that their _FILE twins name.
    """
    from nashflock_worker.config import WorkerConfig
    from nashflock_worker.main import run_worker

    config = WorkerConfig.from_environment(
        redis_url=redis,
        games=game,
        pool=pool,
        worker_id=worker_id,
        listen=listen,
        port=port,
        advertise=advertise,
        insecure=insecure or None,
        tls_cert=tls_cert,
        tls_key=tls_key,
        tls_ca=tls_ca,
        tls_name=tls_name,
        lease_seconds=lease_seconds,
        metrics_host=metrics_host,
        metrics_port=metrics_port,
        json_logs=json_logs or None,
    )
    raise typer.Exit(run_worker(config))
