"""The last step from a user's values to a scenario that can be played."""

from collections.abc import Callable

from ca3nony.protocol.scenario import Scenario


def with_files(scenario: Scenario, tell: Callable[[str], None] = lambda _: None) -> Scenario:
    """The readers are imported only for a scenario that names a file."""
    if scenario.unread:
        from ca3nony.applications.reading import world_files

        scenario, notes = world_files.with_files(scenario)
        for note in notes:
            tell(note)
    return scenario


def checked(scenario: Scenario, tell: Callable[[str], None] = lambda _: None) -> Scenario:
    scenario.require_playable()
    return with_files(scenario, tell)
