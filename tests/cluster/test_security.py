"""One pool with a token, mutual TLS, a Redis password and JSON logs; and those that try to join it without."""

import json
import shutil
import socket
import urllib.request
from contextlib import suppress
from types import SimpleNamespace

import grpc
import psutil
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from nashflock.launch.group import ProcessGroup
from nashflock.launch.server import answers
from nashflock_coordinator.client import Client
from nashflock_coordinator.connection import ClusterError, public_url
from nashflock_games.errors import InputError
from nashflock_proto.limits import MAX_MESSAGE_BYTES, PROTOCOL_VERSION
from nashflock_proto.rounds_pb2 import Hello, Report, Upward
from nashflock_worker.config import WorkerConfig
from support.certificates import issue
from support.flock import Flock, undisturbed
from support.needs import require
from support.processes import wait_for

TOKEN = "the-pools-own-token-0123"
BOTH = {"a", "b"}


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secrets")
    ours, theirs = issue(folder, "ours"), issue(folder, "theirs")
    (folder / "token").write_text(f"{TOKEN}\n")
    with Flock(token_file=folder / "token", json_logs=1, lease_seconds=10, **ours) as flock:
        flock.allow(10)
        flock.submit(undisturbed()[0])
        flock.start(*BOTH)
        status = flock.advance(10, BOTH)
        address = next(worker.address for worker in status.workers if worker.id == status.coordinator)
        yield SimpleNamespace(flock=flock, ours=ours, theirs=theirs, address=address)


def channel(address, trusted, own):
    credentials = grpc.ssl_channel_credentials(
        trusted["tls_ca"].read_bytes(), own["tls_key"].read_bytes(), own["tls_cert"].read_bytes()
    )
    return grpc.secure_channel(address, credentials, [("grpc.enable_http_proxy", 0)])


def refusal(flock, name, **settings):
    flock.start(name, **settings)
    assert flock.workers[name].wait(120) == 2
    return json.loads(flock.log(name).splitlines()[-1])["message"]


def test_a_wrong_or_missing_token_is_refused(secured):
    assert "the token is wrong" in refusal(secured.flock, "wrong", token="another-token-0123456789")
    assert "the token is missing" in refusal(secured.flock, "missing", token_file=None)


def test_a_worker_with_an_untrusted_certificate_or_none_is_refused(secured):
    flock, theirs = secured.flock, secured.theirs
    assert "certificate of the coordinator" in refusal(flock, "foreign", **theirs)
    assert "own certificate is not trusted" in refusal(flock, "unsigned", **theirs | {"tls_ca": secured.ours["tls_ca"]})
    assert "uses TLS and this worker does not" in refusal(flock, "plain", **dict.fromkeys(theirs))


def test_every_worker_serves_health_but_not_to_an_untrusted_certificate(secured):
    for worker in secured.flock.client.workers():
        with channel(worker.address, secured.ours, secured.ours) as trusted:
            assert HealthStub(trusted).Check(HealthCheckRequest(), timeout=30).status == HealthCheckResponse.SERVING
    with channel(secured.address, secured.ours, secured.theirs) as untrusted, pytest.raises(grpc.RpcError) as error:
        HealthStub(untrusted).Check(HealthCheckRequest(), timeout=30)
    assert error.value.code() == grpc.StatusCode.UNAVAILABLE


def test_malformed_and_oversized_messages_end_their_stream_and_nothing_else(secured):
    flock = secured.flock
    attempt = flock.client._pool.header(flock.run).attempt
    hello = Upward(hello=Hello(protocol=PROTOCOL_VERSION, worker="guest", attempt=attempt)).SerializeToString()
    huge = Upward(report=Report(scalars=bytes(MAX_MESSAGE_BYTES + 1))).SerializeToString()
    before = flock.client.status(flock.run)
    with channel(secured.address, secured.ours, secured.ours) as line:
        join = line.stream_stream("/nashflock.v1.Rounds/Join")
        for opening in ([b"\xff\xff\xff"], [b""], [huge], []):
            call = join(iter(opening), metadata=[("authorization", f"Bearer {TOKEN}")], timeout=60)
            with pytest.raises(grpc.RpcError):
                list(call)
            assert call.code() in (grpc.StatusCode.INVALID_ARGUMENT, grpc.StatusCode.RESOURCE_EXHAUSTED)
        for garbage in (b"\xff\xff\xff", huge):
            call = join(iter([hello, garbage]), metadata=[("authorization", f"Bearer {TOKEN}")], timeout=60)
            with suppress(grpc.RpcError):
                list(call)
            assert call.code() != grpc.StatusCode.DEADLINE_EXCEEDED
    assert flock.advance(20, BOTH).epoch == before.epoch


def test_the_run_ends_undisturbed_and_no_secret_was_shown_or_stored(secured):
    flock = secured.flock
    status = flock.client.status(flock.run)
    parents = [psutil.Process(flock.workers[name].pid) for name in BOTH]
    children = [child for parent in parents for child in parent.children()]
    shown = [status.model_dump_json(), *(str(process.cmdline()) for process in parents + children)]
    shown += [str(child.environ()) for child in children]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    shown += [direct.open(f"http://{worker.metrics_address}/metrics").read().decode() for worker in status.workers]
    listening = [line.laddr.ip for parent in parents for line in parent.net_connections() if line.status == "LISTEN"]
    assert len(listening) == 4
    assert all(address.endswith("127.0.0.1") for address in listening)

    assert flock.finish().digest == undisturbed()[1]
    shown += [flock.log(name) for name in flock.workers]
    shown += [file.read_bytes().decode("latin-1") for file in (flock.server.folder / "appendonlydir").iterdir()]
    password = flock.url.partition("://:")[2].partition("@")[0]
    assert not [text[:200] for text in shown if TOKEN in text or password in text or "PRIVATE KEY" in text]
    assert {json.loads(line)["worker"] for name in BOTH for line in flock.log(name).splitlines()} == BOTH


def test_a_wrong_redis_password_is_refused_without_being_shown(secured, monkeypatch):
    bare = public_url(secured.flock.url)
    message = refusal(secured.flock, "guess", redis_url=bare.replace("://", "://:not-the-password@"))
    assert "refused the password" in message
    assert "not-the-password" not in secured.flock.log("guess")
    with Client(bare) as client, pytest.raises(InputError, match="NASHFLOCK_REDIS_PASSWORD"):
        client.runs()
    monkeypatch.setenv("NASHFLOCK_REDIS_PASSWORD", secured.flock.url.partition("://:")[2].partition("@")[0])
    with Client(bare) as client:
        assert client.runs() == [secured.flock.run]


def test_a_run_over_rediss_needs_a_trusted_certificate(tmp_path):
    require(shutil.which("redis-server"), "redis-server")
    ours, theirs = issue(tmp_path, "ours"), issue(tmp_path, "theirs")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    settings = {"bind": "127.0.0.1", "port": 0, "tls-port": port, "tls-auth-clients": "no", "requirepass": "sesame"}
    settings |= {"tls-cert-file": ours["tls_cert"], "tls-key-file": ours["tls_key"], "dir": tmp_path}
    (tmp_path / "redis.conf").write_text("".join(f"{name} {value}\n" for name, value in settings.items()))
    url = f"rediss://:sesame@127.0.0.1:{port}?ssl_ca_certs="
    with ProcessGroup() as group:
        group.spawn(["redis-server", str(tmp_path / "redis.conf")], tmp_path / "redis.log")
        wait_for(lambda: answers(f"{url}{ours['tls_ca']}"), "Redis")
        with Client(f"{url}{theirs['tls_ca']}") as client, pytest.raises(InputError, match="not trusted"):
            client.runs()
        with Flock(f"{url}{ours['tls_ca']}") as flock:
            flock.submit(undisturbed()[0])
            flock.start("a")
            assert flock.finish().digest == undisturbed()[1]


@pytest.mark.parametrize(
    ("url", "public"),
    [
        ("redis://:s3cret@host:1/2", "redis://host:1/2"),
        ("rediss://me:s3/cr#e@t@host?ssl_ca_certs=/ca.pem", "rediss://me@host?ssl_ca_certs=/ca.pem"),
        ("unix:///run/redis.sock?db=1&password=s3cret", "unix:///run/redis.sock?db=1"),
        ("redis://host?password=s3@cret", "redis://host"),
        (":s3cret@host", "host"),
    ],
)
def test_a_public_url_holds_no_password(url, public):
    assert public_url(url) == public


def test_errors_about_a_url_do_not_show_its_password(tmp_path):
    with pytest.raises(InputError, match="not a Redis URL") as malformed:
        Client("redis://:s3cret/x@localhost")
    with Client(f"unix://:s3cret@{tmp_path}/absent.sock") as client, pytest.raises(ClusterError) as absent:
        client.runs()
    assert "s3cret" not in f"{malformed.value} {absent.value}"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"listen": "0.0.0.0"}, "NASHFLOCK_TOKEN.*NASHFLOCK_INSECURE"),
        ({"token": "short"}, "at least 16"),
        ({"tls_ca": __file__}, "all three"),
        ({"games": "absent.py:game"}, "no file absent.py"),
        ({"port": 70000}, "NASHFLOCK_PORT"),
    ],
)
def test_unsafe_or_unusable_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        WorkerConfig.from_environment(redis_url="unix:///unused", **settings)


@pytest.mark.parametrize("leave", [{"token": TOKEN}, {"insecure": True}])
def test_a_token_or_an_opt_out_allows_listening_beyond_loopback(leave):
    config = WorkerConfig.from_environment(redis_url="unix://:s3cret@/unused", listen="0.0.0.0", **leave)
    assert config.listen == "0.0.0.0"
    assert not any(secret in f"{config!r} {config.model_dump_json()}" for secret in (TOKEN, "s3cret"))
