"""A mark for each turn, kept as the bits of a list of small whole numbers.

Each context has as many numbers as its resources need, one after the other. No number grows past
63 bits, so a strategy that uses these can be compiled.
"""

_BITS = 62


def blank(contexts: int, resources: int) -> list[int]:
    return [0] * (contexts * _words(resources))


def is_marked(marks: list[int], resources: int, context: int, resource: int) -> bool:
    return marks[context * _words(resources) + resource // _BITS] >> resource % _BITS & 1 == 1


def set_mark(marks: list[int], resources: int, context: int, resource: int, on: bool) -> None:
    index, bit = context * _words(resources) + resource // _BITS, 1 << resource % _BITS
    marks[index] = marks[index] | bit if on else marks[index] & ~bit


def count(marks: list[int], resources: int, context: int) -> int:
    """How many of a context's resources are marked."""
    words, total = _words(resources), 0
    for index in range(context * words, (context + 1) * words):
        total += marks[index].bit_count()
    return total


def clear(marks: list[int], resources: int, context: int) -> None:
    words = _words(resources)
    for index in range(context * words, (context + 1) * words):
        marks[index] = 0


def from_one_number_each(numbers: list[int], resources: int) -> list[int]:
    """The marks from a release that kept each context's in one number, however long."""
    words, mask = range(_words(resources)), (1 << _BITS) - 1
    return [number >> word * _BITS & mask for number in numbers for word in words]


def _words(resources: int) -> int:
    return (resources + _BITS - 1) // _BITS
