"""The clock's heartbeat, which also proves its link and keeps a run to one clock.

A broker tells nobody of its packet limit. So when a signal goes unanswered, the clock pads a
heartbeat to that size. If plain ones keep coming back and padded ones never do, the signal is too
large for the broker.
"""

import math

from ca3nony.protocol import wire
from ca3nony.protocol.errors import Ca3nonyError
from ca3nony.protocol.messages import Heartbeat
from ca3nony.protocol.role import Role

_INTERVAL_S = 1.0
# A new clock listens for an older one for this long before it speaks for the run.
_LISTEN_S = 0.15
_ECHO_S = 3.5  # The link counts as working for this long after an echo.
_NO_ECHO_WARNING_S = 5.0
# The padded heartbeats that are lost before a warning, and before giving up.
_LOST_TO_WARN, _LOST_TO_FAIL = 4, 20
_OVERLOADED = "it did before, so this machine, the link or the broker may be overloaded"
_NEVER_HEARD = "unless this machine is overloaded, an ACL of the broker drops this user's messages"


class HeartbeatSender:
    """Sends the clock's heartbeats, and learns from their echoes and from other clocks'."""

    def __init__(self, clock: Role, run: str, started: float) -> None:
        self.active = False  # It is set once no older clock has been heard for a while.
        self.wake_at = math.inf
        self.lease_seconds = self.slot_seconds = 0.0  # Each heartbeat carries these.
        self._clock = clock
        self._run = run
        self._started = started
        self._echo_at = self._pad_at = -math.inf
        self._listen_until = math.inf
        self._warn_at = math.inf
        self._doubted_bytes = 0  # The size of the largest signal that went unanswered.
        self._proven_bytes = 0  # The size of the largest heartbeat that came back.
        self._padded_lost = 0  # How many padded heartbeats were sent since one came back.

    def connected(self, now: float) -> None:
        self.wake_at = now
        self._warn_at = now + _NO_ECHO_WARNING_S

    def link_works(self, now: float) -> bool:
        """Whether our own heartbeats come back. If not, silence is nobody else's fault."""
        return now - self._echo_at < _ECHO_S

    def note_unanswered(self, size: int) -> None:
        """A signal of this size went unanswered, so find out whether such a size passes."""
        self._doubted_bytes = max(self._doubted_bytes, size)

    def announce_leases(self, seconds: float) -> None:
        """Members must know of leases as soon as there are any, so this does not wait a second."""
        if seconds > self.lease_seconds:
            self.lease_seconds = seconds
            self._clock.send(self._heartbeat())

    def beat(self, waiting: tuple[str, ...], now: float) -> None:
        """Send a heartbeat. It names some members that the slot is `waiting` for."""
        if now >= self._listen_until:
            self.active = True
        self.wake_at = now + (_INTERVAL_S if self.active else _LISTEN_S / 2)
        self._clock.send(self._heartbeat(waiting=waiting))
        if now >= self._warn_at:
            self._warn_at = now + 6 * _NO_ECHO_WARNING_S
            # No ACL is at fault if a heartbeat has ever come back.
            cause = _OVERLOADED if self._echo_at > -math.inf else _NEVER_HEARD
            self._clock.note("warning", f"the clock's own heartbeat does not come back; {cause}")

    def hear(self, heartbeat: Heartbeat, now: float) -> None:
        """Take in our own heartbeat's echo, or another clock's. Of two clocks, one must stop."""
        if heartbeat.instance == self._clock.instance:
            self._echo_at = now
            self._warn_at = now + _NO_ECHO_WARNING_S
            self._listen_until = min(self._listen_until, now + _LISTEN_S)
            self._probe_packet_limit(heartbeat, now)
        elif _rank(self._heartbeat()) < _rank(heartbeat):
            self._clock.send(self._heartbeat(rival=heartbeat.instance))
        # Only an answer to us counts: a late heartbeat of our own dead predecessor must not.
        elif heartbeat.rival == self._clock.instance:
            raise Ca3nonyError(
                "another clock is playing this run; stop it, or choose another --run"
            )

    def _probe_packet_limit(self, echo: Heartbeat, now: float) -> None:
        """An echo shows that the link works, so follow it with a padded heartbeat if one is due."""
        self._proven_bytes = max(self._proven_bytes, wire.size(echo))
        if echo.padding:
            self._padded_lost = 0
        if echo.padding or self._doubted_bytes <= self._proven_bytes or now < self._pad_at:
            return
        self._pad_at = now + 0.9 * _INTERVAL_S  # The last padded heartbeat needs time to return.
        trouble = (
            f"a signal of {self._doubted_bytes:,} bytes does not pass the broker, though smaller "
            "messages do; raise its packet limit (in Mosquitto, max_packet_size and "
            "message_size_limit)"
        )
        if self._padded_lost == _LOST_TO_FAIL:
            raise Ca3nonyError(trouble)
        if self._padded_lost == _LOST_TO_WARN:
            self._clock.note("warning", trouble)
        self._padded_lost += 1
        padded = self._heartbeat().model_copy(update={"padding": "."})
        padded.padding += "." * (self._doubted_bytes - wire.size(padded))
        self._clock.send(padded)

    def _heartbeat(self, waiting: tuple[str, ...] = (), rival: str | None = None) -> Heartbeat:
        return Heartbeat(
            run=self._run,
            instance=self._clock.instance,
            started=self._started,
            active=self.active,
            next_slot=self._clock.next_slot,
            waiting=waiting,
            rival=rival,
            lease_seconds=self.lease_seconds,
            slot_seconds=self.slot_seconds,
        )


def _rank(heartbeat: Heartbeat) -> tuple[bool, float, str]:
    """The clock with the lower rank keeps the run: an active one, or else the older."""
    return not heartbeat.active, heartbeat.started, heartbeat.instance
