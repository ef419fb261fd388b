"""A broker's address, and the login and TLS settings for connecting to it."""

import ssl
from pathlib import Path
from typing import NamedTuple, Self
from urllib.parse import unquote, urlsplit

from pydantic import Field, SecretStr, model_validator

from ca3nony.protocol.errors import InputError
from ca3nony.protocol.settings import Seconds, Settings
from ca3nony.protocol.text import decode

# A whole game is started by someone who is watching, so it gives up sooner than a role does.
_GAME_WAIT_S = 1.5
_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


class Address(NamedTuple):
    """The parts of a broker's URL. Its text form leaves out the user name and the query."""

    scheme: str
    host: str
    port: int
    path: str
    username: str | None
    query: str = ""
    """A signed `wss://` URL has its login here, so it must not be shown."""

    @property
    def path_and_query(self) -> str:
        return f"{self.path or '/'}?{self.query}" if self.query else self.path

    @property
    def with_query(self) -> str:
        """The URL for another client to connect to."""
        return f"{self}?{self.query}" if self.query else str(self)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}{self.path}"


def parse_url(url: str) -> Address:
    # No error quotes the URL, in case it holds a password.
    usage = "use mqtt://HOST:PORT, mqtts://, ws:// or wss://"
    try:
        parts = urlsplit(url.strip())
        if parts.password is not None:
            raise InputError(
                "--broker: a password in the URL would show in process lists; "
                "use CA3NONY_PASSWORD or --password-file"
            )
        if parts.scheme not in _DEFAULT_PORTS or not parts.hostname:
            raise InputError(f"--broker: not a broker's URL; {usage}")
        parts.hostname.encode("idna")  # This raises a ValueError for an invalid host name.
        port = _DEFAULT_PORTS[parts.scheme] if parts.port is None else parts.port
    except InputError:
        raise
    except ValueError:
        raise InputError(f"--broker: the URL's host or port is not valid; {usage}") from None
    if not port:
        raise InputError(f"--broker: port 0 cannot be connected to; {usage}")
    path, query = (parts.path, parts.query) if parts.scheme.startswith("ws") else ("", "")
    username = unquote(parts.username or "") or None
    return Address(parts.scheme, parts.hostname, port, path, username, query)


class Endpoint(Settings):
    """How to connect to a broker. Each field with a description is also a flag."""

    broker: str = Field(
        default="mqtt://127.0.0.1:1883",
        description="An mqtt://, mqtts://, ws:// or wss:// URL. A role tries 127.0.0.1 by default.",
    )
    username: str | None = Field(
        default=None, description="The password comes from CA3NONY_PASSWORD."
    )
    password: SecretStr | None = None
    password_file: Path | None = Field(default=None, description="A file that holds the password.")
    ca: Path | None = Field(default=None, description="Trust this CA file, not the system's.")
    cert: Path | None = Field(default=None, description="A client certificate.")
    key: Path | None = Field(default=None, description="Its key, if that is a separate file.")
    keepalive: Seconds = Field(
        default=10, ge=1, le=65_535, description="How soon a dead link is noticed."
    )
    wait: Seconds = Field(
        default=20,
        ge=0,
        description="How long to try for a first connection: 20s for a role; 0 is for ever.",
    )

    @model_validator(mode="after")
    def _check_credentials(self) -> Self:
        if self.read_password() is not None and not self.user:
            raise ValueError("a password needs a user name; pass --username")
        self.tls()
        return self

    @property
    def address(self) -> Address:
        return parse_url(self.broker)

    @property
    def user(self) -> str | None:
        """The user name from `--username`, or else from the URL."""
        return self.username or self.address.username

    def if_named(self) -> Self | None:
        """This endpoint if the user named a broker, and otherwise None.

        It is for commands that start their own broker, or need none, by default. Unless the user
        set `wait`, the endpoint returned waits only `_GAME_WAIT_S` for a first connection.
        """
        given = self.model_fields_set
        if "broker" in given:
            return self if "wait" in given else self.model_copy(update={"wait": _GAME_WAIT_S})
        if self.user:
            raise InputError("a login needs --broker")
        return None

    def read_password(self) -> str | None:
        """The password. A password file takes precedence, and is read on every call."""
        if self.password_file is None:
            return self.password.get_secret_value() if self.password else None
        try:
            return decode(self.password_file.read_bytes()).rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "not text"
            raise InputError(f"--password-file {self.password_file}: {cause}") from None

    def tls(self) -> ssl.SSLContext | None:
        """A context that verifies the server's certificate and name, or None without TLS."""
        if self.address.scheme in ("mqtt", "ws"):
            if self.ca or self.cert or self.key:
                raise InputError("--ca, --cert and --key need an mqtts:// or wss:// broker")
            return None
        if self.key and not self.cert:
            raise InputError("--key needs --cert")
        try:
            context = ssl.create_default_context(cafile=self.ca)
        except OSError as error:
            raise InputError(
                f"--ca {self.ca}: {_cause_of(error, 'not a PEM certificate')}"
            ) from None
        if self.ca:
            # Strict checks, the default from Python 3.13, refuse a CA made by Mosquitto's recipe.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        try:
            if self.cert:
                context.load_cert_chain(self.cert, self.key, password=lambda: "")
        except OSError as error:
            cause = _cause_of(error, "not a PEM certificate with its unencrypted key")
            raise InputError(
                f"--cert {self.cert}, --key {self.key or self.cert}: {cause}"
            ) from None
        return context


def _cause_of(error: OSError, if_unreadable: str) -> str:
    return if_unreadable if isinstance(error, ssl.SSLError) else str(error.strerror)
