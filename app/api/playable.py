"""The last step from a user's values to a scenario that can be played."""

from collections.abc import Callable

from ca3nony.protocol.scenario import Scenario


def with_files(scenario: Scenario, tell: Callable[[str], None] = lambda _: None) -> Scenario:
    """Read the trace and preference files that a scenario names, and `tell` the readers' notes.

    The readers are imported only if the scenario names a file.
    """
    if scenario.unread:
        from ca3nony.applications.reading import world_files

        scenario, notes = world_files.with_files(scenario)
        for note in notes:
            tell(note)
    return scenario


def checked(scenario: Scenario, tell: Callable[[str], None] = lambda _: None) -> Scenario:
    """Refuse a scenario that cannot be played, and read the files that it names."""
    scenario.require_playable()
    return with_files(scenario, tell)
