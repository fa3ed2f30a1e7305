"""The HTTP endpoints that Prometheus reads: /metrics, and /targets for its service discovery."""

import json
import socket
import threading
from collections.abc import Callable, Iterable, Sequence
from socketserver import TCPServer
from wsgiref.simple_server import WSGIRequestHandler
from wsgiref.types import StartResponse, WSGIEnvironment

from prometheus_client import CollectorRegistry, make_wsgi_app
from prometheus_client.exposition import ThreadingWSGIServer

from nashflock_games.errors import InputError


def target_groups(addresses: Sequence[str]) -> str:
    """The addresses in the format of Prometheus's file-based and HTTP service discovery."""
    return json.dumps([{"targets": list(addresses)}] if addresses else [])


def require_free_port(host: str, port: int) -> None:
    """Raises the InputError that a MetricsServer would."""
    _bind(host, port).server_close()


class MetricsServer:
    """Serves a registry, or a list of other servers. Without a list, /targets names this server itself."""

    def __init__(
        self,
        host: str,
        port: int,
        *,
        registry: CollectorRegistry | None = None,
        targets: Callable[[], Sequence[str]] | None = None,
    ) -> None:
        self._metrics = None if registry is None else make_wsgi_app(registry)
        self._targets = targets
        self._server = _bind(host, port)
        self._server.set_app(self._answer)
        self.port = self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=(0.1,), name="metrics", daemon=True).start()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, request: WSGIEnvironment, respond: StartResponse) -> Iterable[bytes]:
        if request["PATH_INFO"] == "/metrics" and self._metrics is not None:
            return self._metrics(request, respond)
        if request["PATH_INFO"] == "/targets":
            addresses = [request.get("HTTP_HOST", "")] if self._targets is None else self._targets()
            respond("200 OK", [("Content-Type", "application/json")])
            return [target_groups(addresses).encode()]
        respond("404 Not Found", [("Content-Type", "text/plain")])
        return [b"/targets lists the addresses that serve /metrics.\n"]


def _bind(host: str, port: int) -> "_Server":
    try:
        return (_Server6 if ":" in host else _Server)((host, port), _QuietHandler)
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot serve metrics on {host} port {port}: {error}. Choose another port.") from error


class _Server(ThreadingWSGIServer):
    def server_bind(self) -> None:
        # The inherited method looks the address up in DNS, which can take seconds and sends a query off this host.
        TCPServer.server_bind(self)
        self.server_name, self.server_port = str(self.server_address[0]), self.server_address[1]
        self.setup_environ()


class _Server6(_Server):
    address_family = socket.AF_INET6


class _QuietHandler(WSGIRequestHandler):
    timeout = 30

    def log_message(self, format: str, *args: object) -> None:
        """A line for each scrape would bury the worker's own log."""
