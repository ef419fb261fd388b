import json
import re

from manual import PAGES

from ca3nony.protocol import limits, wire
from ca3nony.protocol.draws import Draw, seat_key
from ca3nony.protocol.messages.game import Books, Outcome, Posting, Rules
from ca3nony.protocol.messages.rounds import Round, Term

PAGE = "\n".join(text for page, text in PAGES.items() if page.startswith("docs/protocol"))


def test_the_page_has_a_valid_example_of_every_message():
    examples = re.findall(r"`([\w/]+)`\n```json\n(.*?)```", PAGE, re.DOTALL)
    assert len(examples) == PAGE.count("```json")
    messages = [wire.decode(topic, text.encode()) for topic, text in examples]
    assert {type(message) for message in messages} == set(wire.KINDS.values())
    for message, (_, text) in zip(messages, examples, strict=True):
        assert json.loads(wire.encode(message)) == json.loads(text)


def test_the_page_names_every_field_and_limit():
    for kind in (*wire.KINDS.values(), Rules, Outcome, Books, Posting, Round, Term):
        for field in kind.model_fields:
            assert f"`{field}`" in PAGE or f'"{field}"' in PAGE, f"{kind.__name__}.{field}"
    for name in ("AGENTS", "RESOURCES", "CLAIMS", "MESSAGE_BYTES", "MEMORY_BYTES", "NAME_LENGTH"):
        assert f"{getattr(limits, f'MAX_{name}'):,}" in PAGE


def test_the_pages_draw_is_ours():
    assert f"below 1000 is {Draw(seat_key(1, 2), 3, 1).below(1000)}." in PAGE
