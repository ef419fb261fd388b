"""Listening sockets, which a parent opens so that a port outlasts the process that serves it."""

import os
import socket

from ca3nony.protocol.errors import Ca3nonyError


def listen(host: str = "127.0.0.1", port: int = 0) -> socket.socket:
    """Take a port. Clients can connect at once, and are served once a server accepts."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=4_096)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise Ca3nonyError(f"cannot listen on {host}:{port}: {cause}") from None


def url_of(listener: socket.socket, scheme: str = "mqtt") -> str:
    host, port = listener.getsockname()[:2]
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"
