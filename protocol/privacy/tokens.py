"""Blind tokens: RFC 9497's VOPRF on ristretto255. Values are in hex, as on the wire.

An agent blinds an input, and the mint evaluates it unseen. Unblinded, that gives the token's
output, which only the agent and the mint can work out. To spend it, the agent shows the input and
a MAC under the output.
"""

import hmac

from voprf import ristretto

_ELEMENT_BYTES = 32


class MintKey:
    """The mint's key for one episode."""

    def __init__(self, secret: bytes, episode: int) -> None:
        self._evaluator = ristretto.Evaluator.from_seed(secret, str(episode).encode())
        self.public = self._evaluator.public_key.serialize().hex()

    def issue(self, request: str) -> str:
        """Evaluate a blinded input. Returns the element, then the proof that this key made it."""
        blinded = ristretto.BlindedInput.deserialize(bytes.fromhex(request))
        both = self._evaluator.evaluate(blinded).serialize()  # The library puts the proof first.
        return (both[-_ELEMENT_BYTES:] + both[:-_ELEMENT_BYTES]).hex()

    def output_of(self, token: str) -> bytes:
        """The output that the owner of a token's input has, and so the key of its MAC."""
        return self._evaluator.evaluate_known_input(bytes.fromhex(token))


class Blinded:
    """An agent's blinded input. `request` goes to the mint, and `output` unblinds the reply."""

    def __init__(self, token: str) -> None:
        self._client, blinded = ristretto.Client.blind(bytes.fromhex(token))
        self.request = blinded.serialize().hex()

    def output(self, issued: str, public_key: str) -> bytes | None:
        """Unblind what the mint issued. Returns None unless the mint used `public_key`."""
        both = bytes.fromhex(issued)
        try:
            return self._client.finalize(
                ristretto.VerifiableOutput.deserialize(
                    both[_ELEMENT_BYTES:] + both[:_ELEMENT_BYTES]
                ),
                ristretto.PublicKey.deserialize(bytes.fromhex(public_key)),
            )
        except ValueError:
            return None


def is_request(request: str) -> bool:
    """Whether the hex text is a valid blinded input."""
    try:
        ristretto.BlindedInput.deserialize(bytes.fromhex(request))
    except ValueError:
        return False
    return True


def mac(output: bytes, slot: int, resource: int, request: str) -> str:
    """The MAC that ties a token to one slot, one resource and one request for a refund."""
    return hmac.digest(output, f"{slot}/{resource}/{request}".encode(), "sha256").hex()
