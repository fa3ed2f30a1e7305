"""A worker is a TLS server and a TLS client, with one certificate."""

from unittest import mock

import pytest
from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID

from support.certificates import issue
from support.flock import Flock, undisturbed
from support.processes import wait_for

SERVER, CLIENT = ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH


def issue_for(folder, *usages):
    """`issue`, with an extended key usage wherever it names a host."""
    add = x509.CertificateBuilder.add_extension

    def add_with_usage(builder, extension, critical):
        if isinstance(extension, x509.SubjectAlternativeName):
            builder = add(builder, x509.ExtendedKeyUsage(usages), False)
        return add(builder, extension, critical)

    with mock.patch.object(x509.CertificateBuilder, "add_extension", add_with_usage):
        return issue(folder, "worker")


@pytest.mark.parametrize(
    ("usages", "settings", "message"),
    [
        ([SERVER], {"advertise": "127.0.0.2", "tls_name": "127.0.0.1"}, "not accepted from a client"),
        ([CLIENT], {}, "allow serverAuth"),
        ([SERVER, CLIENT], {"advertise": "127.0.0.2"}, "name 127.0.0.2"),
    ],
    ids=["no clientAuth, at an address that it cannot call", "no serverAuth", "another address"],
)
def test_a_certificate_that_others_would_reject_is_refused_at_the_start(tmp_path, usages, settings, message):
    with Flock(hooked=False, **issue_for(tmp_path, *usages)) as flock:
        flock.start("a", **settings)
        assert flock.workers["a"].wait(60) == 2
        assert message in flock.log("a")


def test_a_worker_says_so_when_only_the_coordinator_rejects_its_certificate(tmp_path):
    ours, theirs = issue_for(tmp_path, SERVER, CLIENT), issue(tmp_path, "theirs")
    (tmp_path / "both.pem").write_bytes(ours["tls_ca"].read_bytes() + theirs["tls_ca"].read_bytes())
    with Flock() as flock:
        flock.allow(1)
        flock.submit(undisturbed()[0])
        flock.start("a", **ours, lease_seconds=30)
        flock.advance(1, {"a"})
        flock.start("b", **theirs | {"tls_ca": tmp_path / "both.pem"}, lease_seconds=0.5)
        wait_for(lambda: "accepts this worker's certificate" in flock.log("b"), "the warning")
        assert "Could not check" not in flock.log("a")
