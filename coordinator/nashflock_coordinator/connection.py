"""Reaching Redis, and keeping its password out of everything that is shown or stored."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import parse_qsl, urlencode

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from nashflock_games.errors import InputError, NashflockError
from nashflock_proto.limits import NAME_PATTERN

PASSWORD_VARIABLE = "NASHFLOCK_REDIS_PASSWORD"
TIMEOUT_SECONDS = 5.0


class ClusterError(NashflockError):
    """Redis cannot be reached or cannot do what was asked. Trying again may succeed."""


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


def connect(url: str) -> redis.Redis:
    """A client that connects on first use. A password in the URL comes before one in the environment."""
    try:
        client = redis.Redis.from_url(
            url,
            password=read_secret(PASSWORD_VARIABLE),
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
    except (redis.AuthenticationError, redis.exceptions.NoPermissionError):
        raise InputError(
            f"Redis at {public_url(url)} refused the password, or the lack of one. "
            f"Set {PASSWORD_VARIABLE}, or name a file in {PASSWORD_VARIABLE}_FILE."
        ) from None
    except redis.RedisError as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise InputError(
                f"The certificate of Redis at {public_url(url)} is not trusted ({error}). "
                "Name its authority by adding ?ssl_ca_certs=FILE to the URL."
            ) from None
        raise ClusterError(f"Cannot use Redis at {public_url(url)}: {error}") from None
