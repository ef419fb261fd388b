"""One process of the user's command, which a fault can freeze, cut off, or kill and restart."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import psutil

from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.relay import Relay
from ca3nony.processes import user_command

_SHOWN_OUTPUT = 3_000


class UserProcess:
    def __init__(
        self,
        command: Sequence[str],
        endpoint: Endpoint,
        relay: Relay | None,
        values: Mapping[str, str],
        output: Path,
    ) -> None:
        """The `endpoint` is that of its `relay`, if it has one. What it prints goes to `output`."""
        self.relay = relay
        self.has_joined = False  # Whether the present process has sent a join.
        self._command, self._endpoint, self._values = command, endpoint, values
        self._output = output
        self._start()

    @property
    def status(self) -> int | None:
        """Its exit status, or None while it runs. A wrapper may have left it in the background."""
        status = self._popen.poll()
        return None if status == 0 and user_command.still_runs(self._handle) else status

    @property
    def output(self) -> str:
        """The last that it has printed."""
        return self._output.read_bytes()[-_SHOWN_OUTPUT:].decode(errors="replace").strip()

    def freeze(self) -> None:
        user_command.set_frozen(self._handle, True)

    def thaw(self) -> None:
        user_command.set_frozen(self._handle, False)

    def restart(self) -> None:
        self.kill()
        self._start()

    def kill(self) -> None:
        user_command.end(self._handle)
        self._popen.wait()

    def _start(self) -> None:
        with self._output.open("ab") as file:
            self._popen = user_command.start(self._command, self._endpoint, self._values, file)
        self._handle = psutil.Process(self._popen.pid)
        self.has_joined = False
