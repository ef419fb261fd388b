"""The parts that only Windows uses, as far as they can be run here."""

from multiprocessing import Pipe

import pytest

from ca3nony.launcher import children
from ca3nony.launcher.packing import split_words


@pytest.mark.parametrize(
    ("windows", "text", "words"),
    [
        (
            True,
            r'"C:\Program Files\py.exe" a\b.py --name="x y"',
            [r"C:\Program Files\py.exe", r"a\b.py", "--name=x y"],
        ),
        (False, r"a\ b 'c d' #e", ["a b", "c d", "#e"]),
    ],
)
def test_a_command_loses_its_quotes_and_keeps_the_backslashes_of_windows(windows, text, words):
    assert split_words(text, windows=windows) == words


def test_many_children_are_waited_for_a_few_at_a_time(monkeypatch):
    readers, writers = zip(*(Pipe(duplex=False) for _ in range(7)), strict=True)
    sizes, wait = set(), children.wait
    monkeypatch.setattr(children, "wait", lambda some, s: (sizes.add(len(some)), wait(some, s))[1])
    assert children.wait_for_any([*readers], 0, most=3) == []
    writers[0].send(1), writers[6].send(1)
    assert children.wait_for_any([*readers], 60, most=3) == [readers[0], readers[6]]
    assert sizes == {1, 3}
