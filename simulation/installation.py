"""The cores of this machine, and the optional extras that are installed."""

import importlib.util
import os

from ca3nony.protocol.errors import InputError

_EXTRAS = {
    "lab": ("numpy", "numba", "matplotlib", "openpyxl", "scipy"),
    "cluster": ("distributed",),
    "rl": ("pettingzoo",),
}


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def installed(extra: str) -> bool:
    return all(importlib.util.find_spec(module) for module in _EXTRAS[extra])


def require(extra: str, what: str) -> None:
    """Raise an `InputError` if an extra is missing. `what` names the feature that needs it."""
    if not installed(extra):
        raise InputError(
            f'{what} needs the {extra} extra; in the checkout, run: pip install ".[{extra}]"'
        )
