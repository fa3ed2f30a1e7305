import stat
import tempfile
from urllib.parse import urlsplit

import psutil
import pytest
import redis

from nashflock.launch.server import EmbeddedServer, answers


@pytest.fixture
def server():
    with EmbeddedServer() as server:
        yield server


def test_the_server_is_private(server):
    process = psutil.Process(server.pid)
    assert process.net_connections("inet") == []
    assert stat.S_IMODE(server.folder.stat().st_mode) == 0o700
    assert urlsplit(server.url).password not in " ".join(process.cmdline())
    with (
        redis.Redis.from_url(f"unix://{server.folder}/redis.sock") as stranger,
        pytest.raises(redis.AuthenticationError),
    ):
        stranger.ping()


def test_the_server_never_evicts_and_keeps_its_data_when_killed(server):
    with redis.Redis.from_url(server.url, decode_responses=True) as client:
        assert client.config_get("maxmemory-policy") == {"maxmemory-policy": "noeviction"}
        client.set("key", "value")
    killed = server.pid
    server.restart()
    with redis.Redis.from_url(server.url) as client:
        assert server.pid != killed
        assert client.get("key") == b"value"


def test_the_server_listens_only_where_it_is_told_to():
    with EmbeddedServer(listen="127.0.0.1") as server:
        assert answers(server.network_url)
        assert {entry.laddr.ip for entry in psutil.Process(server.pid).net_connections("inet")} == {"127.0.0.1"}
    assert not answers(server.network_url)


@pytest.mark.parametrize("name", ['a "b" \\ #é@', "too long for a socket " * 6])
def test_an_awkward_temporary_folder_does_no_harm(name, monkeypatch):
    with tempfile.TemporaryDirectory(prefix=name, dir="/tmp") as folder:
        monkeypatch.setattr(tempfile, "tempdir", folder)
        with EmbeddedServer() as server:
            assert answers(server.url)
            assert server.folder.is_relative_to(folder) == (len(name) < 50)
