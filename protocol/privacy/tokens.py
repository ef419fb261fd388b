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
        """The evaluated element, and then the proof that this key made it."""
        blinded = ristretto.BlindedInput.deserialize(bytes.fromhex(request))
        both = self._evaluator.evaluate(blinded).serialize()  # The library puts the proof first.
        return (both[-_ELEMENT_BYTES:] + both[:-_ELEMENT_BYTES]).hex()

    def output_of(self, token: str) -> bytes:
        return self._evaluator.evaluate_known_input(bytes.fromhex(token))


class Blinded:
    """An input that is on its way to becoming a token."""

    def __init__(self, token: str) -> None:
        self._client, blinded = ristretto.Client.blind(bytes.fromhex(token))
        self.request = blinded.serialize().hex()

    def output(self, issued: str, public_key: str) -> bytes | None:
        """None unless the mint used that key."""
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
    try:
        ristretto.BlindedInput.deserialize(bytes.fromhex(request))
    except ValueError:
        return False
    return True


def mac(output: bytes, slot: int, resource: int, request: str) -> str:
    return hmac.digest(output, f"{slot}/{resource}/{request}".encode(), "sha256").hex()
