"""Throw-away certificate authorities."""

import datetime
import ipaddress

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


def issue(folder, name):
    """Makes an authority and a certificate for 127.0.0.1, and returns the worker settings that name their files."""
    authority_key, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    issuer, now = x509.Name.from_rfc4514_string(f"CN={name} authority"), datetime.datetime.now(datetime.UTC)

    def sign(subject, own_key, *extensions):
        day = datetime.timedelta(days=1)
        public = own_key.public_key()
        builder = x509.CertificateBuilder(issuer, subject, public, x509.random_serial_number(), now - day, now + day)
        identifiers = (
            x509.SubjectKeyIdentifier.from_public_key(public),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(authority_key.public_key()),
        )
        for extension in (*identifiers, *extensions):
            builder = builder.add_extension(extension, critical=isinstance(extension, x509.BasicConstraints))
        return builder.sign(authority_key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)

    signs_certificates = x509.KeyUsage(*(usage == 5 for usage in range(9)))
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    contents = {
        "tls_ca": sign(issuer, authority_key, x509.BasicConstraints(True, None), signs_certificates),
        "tls_cert": sign(x509.Name.from_rfc4514_string(f"CN={name}"), key, loopback),
        "tls_key": key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        ),
    }
    files = {setting: folder / f"{name}.{setting}.pem" for setting in contents}
    for setting, file in files.items():
        file.write_bytes(contents[setting])
    return files
