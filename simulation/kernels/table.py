"""The records that the general kernel shares with the compiled strategies.

The kernel is compiled once, and each strategy on its own. So the kernel calls a strategy by its
address, and all that passes between the two is in these records.
"""

import zlib

import numpy as np

# The steps that a compiled strategy can be asked to take for its seats.
MEASURE, CREATE, RELEASE, BEGIN, ACT, ACT_SKIPPED, LEARN = range(7)

# What a seat does in a slot. `SKIPS` means that it is idle, and has not been asked.
YIELDS, RESTS, MONITORS, ACCESSES, SKIPS = range(5)

# Seats and resources are numbered without a sign, which spares Numba a test at each index.
NUMBER = np.dtype(np.uint32)
NO_QUEUE = -1  # The value of `queued` in a game without load.


def text_number(text: str) -> int:
    """The number that stands for a text in compiled code, which can only compare texts."""
    data = text.encode(errors="surrogatepass")
    return zlib.crc32(data) << 31 | zlib.adler32(data) >> 1


SUCCEEDED, COLLIDED, WAS_REFUSED, SAW_FREE, SAW_BUSY = map(
    text_number, ("success", "collision", "refused", "free", "busy")
)

# The fields of `Rules` that a compiled strategy can read.
RULES = np.dtype(
    [(name, np.int64) for name in ("resources", "episodes", "seed", "agents", "queue_size")]
    + [(name, np.int64) for name in ("hops", "contexts", "turns")]
    + [(name, np.int64) for name in ("commission_ppm", "currency_episodes")]
    + [(name, np.float64) for name in ("backoff", "loss", "load", "rate", "hidden")]
    + [(name, np.float64) for name in ("false_busy", "false_free")]
    + [(name, np.int64) for name in ("quota", "enforcement")]
    + [("report_monitoring", np.bool_)],
    align=True,
)
TEXT_RULES = "quota", "enforcement"

DRAW = np.dtype([("state", np.uint64)], align=True)

# `flags` is the address of an array that says of each resource whether it is withdrawn.
WITHDRAWN = np.dtype([("flags", np.int64), ("resources", np.int64), ("count", np.int64)], True)

# A strategy sees this as its `Turn`. The fields from `draw` to `queued` change from seat to seat.
TURN = np.dtype(
    [(name, np.int64) for name in ("slot", "episode", "context", "contexts", "resources")]
    + [("agents", np.int64), ("fee", np.int64), ("rules", RULES), ("withdrawn", WITHDRAWN)]
    + [("draw", DRAW), ("utilities", np.int64), ("queued", np.int64)],
    align=True,
)

# There is one of these for each seat, and after them one for each share of a seat with several.
SEAT = np.dtype(
    [
        ("key", np.uint64),  # All its draws follow from this.
        ("idle_until", np.int64),  # It has promised not to access before this slot.
        ("asleep_until", np.int64),  # Its strategy need not be asked before this slot.
        ("result", np.int64),  # The `text_number` of its feedback.
        ("resource", NUMBER),
        ("queued", np.int32),
        ("action", np.int8),
        ("then_rest", np.bool_),
        ("over_quota", np.bool_),
        ("blocked", np.bool_),
        ("number", NUMBER),  # The seat's, also in the record of a share. See `sharing.py`.
        ("turns_left", np.int32),  # Its shares, less its paid successes in this episode.
    ],
    align=True,
)

TABLE = np.dtype(
    [
        ("turn", TURN),
        ("may_skip", np.bool_),  # Whether an idle strategy that `ignores_busy` may go unasked.
        ("seats", np.int64),  # The address of an array of `SEAT`.
        ("accessing", np.int64),  # The addresses of two arrays of seat numbers. See `GROUP`.
        ("monitoring", np.int64),
        ("utilities", np.int64),  # The address of seat 0's utilities.
        ("utilities_stride", np.int64),  # The bytes from one seat's utilities to the next.
    ],
    align=True,
)

# The seats from `first` to just before `stop`, which all play one strategy. Those of them that
# access in this slot are listed in the table's `accessing`, from `first` to `accessing_stop`, and
# likewise those that monitor. With two lists, no later loop has a branch that is hard to predict.
GROUP = np.dtype(
    [
        ("first", NUMBER),
        ("stop", NUMBER),
        ("accessing_stop", NUMBER),
        ("monitoring_stop", NUMBER),
        ("asks_promise", np.bool_),  # Whether the strategy's `next_access` is called.
        ("code", np.int64),  # The address of the compiled strategy, or 0 if its shares play for it.
        ("states", np.int64),  # The address of the seats' attributes.
        ("initial", np.int64),  # The address of a new instance's attributes, encoded.
    ],
    align=True,
)
