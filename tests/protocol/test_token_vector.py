"""The blind tokens are RFC 9497's VOPRF: its first vector for ristretto255-SHA512 (A.1.2)."""

from ca3nony.protocol.privacy.tokens import Blinded, MintKey

KEY = MintKey(b"\xa3" * 32, "test key")  # The mint has the episode's number as the key's info.
PUBLIC_KEY = "c803e2cc6b05fc15064549b5920659ca4a77b2cca6f04f6b357009335476ad4e"
INPUT = "00"
BLINDED = "863f330cc1a1259ed5a5998a23acfd37fb4351a793a5b3c090b642ddc439b945"
EVALUATED = "aa8fa048764d5623868679402ff6108d2521884fa138cd7f9c7669a9a014267e"
OUTPUT = (
    "b58cfbe118e0cb94d79b5fd6a6dafb98764dff49c14e1770b566e42402da1a7d"
    "a4d8527693914139caee5bd03903af43a491351d23b430948dd50cde10d32b3c"
)


def test_the_mint_gives_the_rfcs_key_element_and_output():
    assert (KEY.public, KEY.issue(BLINDED)[:64]) == (PUBLIC_KEY, EVALUATED)
    assert KEY.output_of(INPUT).hex() == OUTPUT


def test_an_agent_unblinds_the_rfcs_output():
    blinded = Blinded(INPUT)
    assert blinded.output(KEY.issue(blinded.request), PUBLIC_KEY).hex() == OUTPUT
