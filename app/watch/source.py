"""A run, as the page's server sees it. It is on a broker, or it is stored."""

from typing import Any, NamedTuple

from ca3nony.results.views.run_view import RunView


class Headline(NamedTuple):
    """One line on how the run is doing."""

    text: str
    trouble: bool = False


class Source:
    def view(self, slot: int | None = None) -> RunView | None:
        """The run at `slot`, or at its latest. A live run has only its latest, or none yet."""
        raise NotImplementedError

    def status(self) -> dict[str, Any]:
        """The part of a frame that describes the source: the run's name, its rate, and so on."""
        raise NotImplementedError

    def headline(self, view: RunView | None) -> Headline:
        raise NotImplementedError

    async def follow(self) -> None:
        """Keep the view up to date. The page is served until this returns."""
        raise NotImplementedError
