"""One seat's tokens for one episode.

The inputs follow from the seat's secret, so the signals alone tell an agent which accesses were its
own, and a replay rebuilds its state. Only the outputs are lost with the process.
"""

from ca3nony.protocol.messages import Spend
from ca3nony.protocol.privacy import tokens
from ca3nony.protocol.privacy.secrecy import derived


class Purse:
    def __init__(self, secret: bytes, run: str, episode: int) -> None:
        self.won = False
        self.blinded: tokens.Blinded | None = None  # The next token, until it has been issued.
        self.issued: str | None = None  # The mint's answer, until its key is known.
        self.shown: Spend | None = None  # The access that no signal has settled yet.
        self._secret, self._run, self._episode = secret, run, episode
        self._spent = 0
        self._output: bytes | None = None
        self.token = self._input(0)

    def request(self) -> None:
        """Blind the episode's first token, to ask the mint for it."""
        self.blinded = tokens.Blinded(self.token)

    def unblind(self, key: str) -> bool:
        """Turn the mint's answer into a token that can be spent. False if it used another key."""
        issued, self.issued = self.issued, None
        if issued is None or self.blinded is None:
            return True
        self._output = self.blinded.output(issued, key)
        self.blinded = None if self._output else self.blinded
        return self._output is not None

    def spend(self, slot: int, resource: int) -> Spend | None:
        """The slot's access, or None with no token. A token is shown in one access only."""
        if self._output is not None:
            self.blinded = tokens.Blinded(self._input(self._spent + 1))
            request = self.blinded.request
            mac = tokens.mac(self._output, slot, resource, request)
            self.shown = Spend(
                run=self._run,
                slot=slot,
                resource=resource,
                token=self.token,
                request=request,
                mac=mac,
            )
            self._output = None
        return self.shown if self.shown and self.shown.slot == slot else None

    def settle(self, refund: str | None) -> None:
        """A signal shows that the mint took the token. With no refund, it bought a success."""
        self._spent += 1
        self.won, self.token = refund is None, self._input(self._spent)
        # Only the process that showed the token has the blinding factor that its refund needs.
        self.issued = refund if self.shown else None
        self.shown = self._output = None

    def _input(self, number: int) -> str:
        return derived(self._secret, "token", self._run, self._episode, number)[:16].hex()
