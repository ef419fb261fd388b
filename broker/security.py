"""Credentials, certificates and an ACL, in the forms that Mosquitto reads."""

import base64
import datetime
import hashlib
import ipaddress
import secrets
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from ca3nony.protocol import wire

VALID_DAYS = 825  # Apple's systems accept no longer validity.
# This is Mosquitto's default. The passwords are random, so stretching them would add nothing.
_ITERATIONS = 101

_MEMBER_RIGHTS = ("read signal", "read heartbeat", "read to/{name}/+")
# Each role's permissions, on topics below the run's prefix.
RIGHTS = {
    "clock": ("readwrite #",),
    "authority": (
        *_MEMBER_RIGHTS,
        "read close",
        "write join/authority/{name}",
        "write outcome/+",
        "write sync/{name}",
        "write status/{name}",
        "write leave/{name}",
    ),
    "agent": (
        *_MEMBER_RIGHTS,
        "write join/agent/{name}",
        "write access/+/{name}",
        "write spend/+",
        "write use/{name}",
        *(
            f"write {kind}/{{name}}"
            for kind in ("pass", "answers", "sync", "memory", "claim", "mint", "status", "leave")
        ),
    ),
    "observer": ("read #", "write ask/{name}"),
}


class Certificates(NamedTuple):
    """The CA's certificate, the server's certificate and the server's key, as PEM text."""

    ca: str
    server: str
    server_key: str


def acl(run_name: str, roles: Mapping[str, str]) -> str:
    """The text of an ACL file. `roles` gives each user's role.

    A user's name is also its name in the game.
    """
    lines = []
    for name, role in roles.items():
        lines.append(f"user {name}")
        for right in RIGHTS[role]:
            permission, topic = right.format(name=name).split()
            lines.append(f"topic {permission} {wire.prefix(run_name)}{topic}")
        lines.append("")
    return "\n".join(lines)


def password_file(passwords: Mapping[str, str]) -> str:
    """The text of a password file, with each user's password salted and hashed."""
    lines = []
    for name, password in passwords.items():
        salt = secrets.token_bytes(12)
        digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
        salt_text, digest_text = (base64.b64encode(part).decode() for part in (salt, digest))
        lines.append(f"{name}:$7${_ITERATIONS}${salt_text}${digest_text}\n")
    return "".join(lines)


def certificates(hosts: Iterable[str]) -> Certificates:
    """A server certificate, and a CA that can sign nothing else, since its key is thrown away."""
    ca_key, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    now = datetime.datetime.now(datetime.UTC)

    def named(text: str) -> x509.Name:
        return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])

    def issue(
        subject: str,
        public: ec.EllipticCurvePublicKey,
        *extensions: x509.ExtensionType,
        is_ca: bool = False,
    ) -> str:
        builder = x509.CertificateBuilder(
            issuer_name=named("ca3nony CA"),
            subject_name=named(subject),
            public_key=public,
            serial_number=x509.random_serial_number(),
            not_valid_before=now - datetime.timedelta(days=1),
            not_valid_after=now + datetime.timedelta(days=VALID_DAYS - 1, seconds=-1),
        )
        constraints = x509.BasicConstraints(ca=is_ca, path_length=0 if is_ca else None)
        usage = x509.KeyUsage(
            digital_signature=not is_ca,
            content_commitment=False,
            key_encipherment=False,
            data_encipherment=False,
            key_agreement=False,
            key_cert_sign=is_ca,
            crl_sign=is_ca,
            encipher_only=False,
            decipher_only=False,
        )
        builder = builder.add_extension(constraints, critical=True)
        builder = builder.add_extension(usage, critical=True)
        for extension in (
            x509.SubjectKeyIdentifier.from_public_key(public),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(ca_key.public_key()),
            *extensions,
        ):
            builder = builder.add_extension(extension, critical=False)
        return (
            builder.sign(ca_key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM).decode()
        )

    names = x509.SubjectAlternativeName(map(_general_name, hosts))
    server_auth = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH])
    private = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    return Certificates(
        issue("ca3nony CA", ca_key.public_key(), is_ca=True),
        issue("ca3nony broker", key.public_key(), names, server_auth),
        private.decode(),
    )


def _general_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)
