"""The last step from a user's values to a scenario that can be played."""

import logging
from collections.abc import Callable

from ca3nony.protocol.privacy import secrecy
from ca3nony.protocol.scenario import Scenario, pairings
from ca3nony.protocol.scenario.pairings import Feature

_GUESSABLE = (
    "warning: so small a seed can be guessed, which gives away all private draws that are derived "
    "from it; leave the seed out, to get a random one"
)


def with_files(scenario: Scenario, tell: Callable[[str], None] = lambda _: None) -> Scenario:
    """Read the files that a scenario names, and `tell` the readers' notes.

    The readers are imported only if the scenario names a file.
    """
    if scenario.unread:
        from ca3nony.applications.reading import world_files

        scenario, notes = world_files.with_files(scenario)
        for note in notes:
            tell(note)
    return scenario


def completed(scenario: Scenario, tell: Callable[[str], None] = lambda _: None) -> Scenario:
    """Refuse a scenario that cannot be played, and read the files that it names."""
    scenario.require_playable()
    read = with_files(scenario, tell)
    pairings.require(Feature.ANY_GAME, read)  # Some keys go only with some kinds of file.
    return read


def seeded(scenario: Scenario, warn: Callable[[str], None] | None = None) -> Scenario:
    """Make up a seed for private draws if none is given, and warn of one that is guessable.

    By default the warning goes to Python's `logging`.
    """
    if scenario.lacks_secret_seed:
        return scenario.with_unset_seed(secrecy.random_seed())
    if scenario.private_draws and secrecy.is_guessable(scenario.seed):
        (warn or logging.getLogger("ca3nony").warning)(_GUESSABLE)
    return scenario


def checked(scenario: Scenario, tell: Callable[[str], None] | None = None) -> Scenario:
    """The scenario, `completed` and `seeded`."""
    return seeded(completed(scenario, tell) if tell else completed(scenario), tell)
