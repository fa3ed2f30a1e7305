"""Reaching Redis, and keeping its password out of everything that is shown or stored."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self
from urllib.parse import parse_qsl, urlencode

import redis
from redis.backoff import NoBackoff
from redis.exceptions import MasterDownError, NoPermissionError, OutOfMemoryError, ReadOnlyError
from redis.retry import Retry

from nashflock_games.errors import InputError, NashflockError
from nashflock_proto.limits import NAME_PATTERN

PASSWORD_VARIABLE = "NASHFLOCK_REDIS_PASSWORD"
TIMEOUT_SECONDS = 5.0
ACL_RULES = "~nashflock:* +@all -@dangerous +info"


class ClusterError(NashflockError):
    """Redis cannot be reached or cannot do what was asked. Trying again may succeed."""


class NotPrimary(ClusterError):
    """The server is a replica. After a failover, a new connection to the same address reaches the primary."""


class RedisFull(ClusterError):
    """The server has reached its `maxmemory`."""

    @classmethod
    def at(cls, url: str) -> Self:
        return cls(
            f"Redis at {url} is full, so no run can start or advance. "
            "Raise its maxmemory, or remove runs that have ended with `nashflock fetch RUN --forget`."
        )


def read_secret(variable: str) -> str | None:
    """The value of an environment variable, or the contents of the file that its _FILE twin names."""
    if value := os.environ.get(variable):
        return value
    if not (path := os.environ.get(f"{variable}_FILE")):
        return None
    try:
        secret = Path(path).read_text(encoding="utf-8-sig").strip()
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise InputError(f"Cannot read {path}, which {variable}_FILE names: {cause}.") from None
    if not secret:
        raise InputError(f"{path}, which {variable}_FILE names, is empty.")
    return secret


def public_url(url: str) -> str:
    """The URL without its passwords. Cut by hand, since a parser misreads a password that holds / or #."""
    scheme, separator, rest = url.partition("://")
    if not separator:
        scheme, rest = "", url
    rest = re.sub(r"(?<=[?&])((?:ssl_)?password)=[^&]*", r"\1=", rest)
    credentials, _, place = rest.rpartition("@")
    user = credentials.partition(":")[0] if ":" in credentials else credentials * bool(separator)
    place, _, query = place.partition("?")
    options = urlencode(parse_qsl(query), safe="/")
    return f"{scheme}{separator}{user and user + '@'}{place}{options and '?' + options}"


def checked_name(kind: str, name: str) -> str:
    if not re.fullmatch(NAME_PATTERN, name):
        raise InputError(
            f"{name!r} cannot name a {kind}. Use up to 100 letters, digits, dots, dashes and underscores, "
            "starting with a letter or a digit."
        )
    return name


def connect(url: str, password: str | None = None) -> redis.Redis:
    """A client that connects on first use. A password in the URL comes first, and the environment's last."""
    try:
        client = redis.Redis.from_url(
            url,
            password=password or read_secret(PASSWORD_VARIABLE),
            socket_timeout=TIMEOUT_SECONDS,
            socket_connect_timeout=TIMEOUT_SECONDS,
            protocol=2,
            # Every script may be repeated, so a connection that broke is tried once more.
            retry=Retry(NoBackoff(), 1, supported_errors=(redis.ConnectionError,)),
        )
        pool = client.connection_pool
        pool.connection_class(**pool.connection_kwargs)
    except InputError:
        raise
    except (ValueError, TypeError):
        # The parser's own message may quote a part of the password.
        raise InputError(
            f"{public_url(url)!r} is not a Redis URL. Write redis://HOST:PORT, rediss://HOST:PORT for TLS, "
            f"or unix://PATH, and put a password in {PASSWORD_VARIABLE}."
        ) from None
    return client


@contextmanager
def explained(url: str) -> Iterator[None]:
    """Turns the client library's errors into ours: InputError where trying again cannot help."""
    try:
        yield
    except redis.RedisError as error:
        raise _explanation(error, public_url(url)) from None


def _explanation(error: redis.RedisError, url: str) -> NashflockError:
    # A refusal inside a script may come as a plain error, in words that depend on the server's version.
    text = str(error)
    if isinstance(error, redis.AuthenticationError):
        return InputError(
            f"Redis at {url} refused the password, or the lack of one. "
            f"Set {PASSWORD_VARIABLE}, or name a file in {PASSWORD_VARIABLE}_FILE."
        )
    if isinstance(error, NoPermissionError) or re.search("ACL failure|The user executing the script", text):
        return InputError(
            f"Redis at {url} accepted the login, but its ACL forbids what nashflock needs ({_reason(text)}). "
            f"Give the user these rules: {ACL_RULES}"
        )
    if isinstance(error, ReadOnlyError | MasterDownError) or "-READONLY " in text:
        return NotPrimary(f"Redis at {url} is a read-only replica. Unless it is failing over, name the primary.")
    if isinstance(error, OutOfMemoryError) or "-OOM " in text:
        return RedisFull.at(url)
    if "CERTIFICATE_VERIFY_FAILED" in text:
        return InputError(
            f"The certificate of Redis at {url} is not trusted ({error}). "
            "Name its authority by adding ?ssl_ca_certs=FILE to the URL."
        )
    return ClusterError(f"Cannot use Redis at {url}: {error}")


def _reason(text: str) -> str:
    """The server's own words, without the command that the client library quotes or the hash of a script."""
    return re.sub(r" script: [0-9a-f]{40}.*", "", text.rpartition("caused error: ")[2]).rstrip(".")
