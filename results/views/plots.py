"""One look for every plot."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ca3nony.results.tables import drafted
from ca3nony.results.views import html_page

# Okabe and Ito's colours, which stay apart for colour-blind readers. Markers and dashes differ too.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK = COLOURS = (
    "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#000000",
)  # fmt: skip
GREY = "#e4e4e4"
NARROW = 3.8  # The width of a plot for a phone, in inches.
_MARKERS = "os^Dv<>"
_DASHES = "-", "--", "-.", ":"


class Plot(Figure):
    """A figure that a notebook can show. A plain one is shown only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return _png(self)


class Figures(dict[str, Figure]):
    """Figures by name, which a notebook shows one after another."""

    def _repr_html_(self) -> str:
        return "".join(html_page.image(data_url(figure), name) for name, figure in self.items())


def panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7, 4), **options: Any
) -> tuple[Figure, list[Any]]:
    """A figure with a grid of panels, and a flat list of their axes."""
    figure = Plot(figsize=size, layout="constrained", dpi=130)
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color=GREY, linewidth=0.6)
        panel.set_axisbelow(True)
    return figure, axes


def width(*, narrow: bool) -> float:
    """The width of one of the report's plots, in inches."""
    return NARROW if narrow else 9.5


def style(index: int, *, markers: bool = False) -> dict[str, Any]:
    """Matplotlib's options for the series with this index: a colour, and a marker or a dash."""
    colour = COLOURS[index % len(COLOURS)]
    if markers:
        return {"color": colour, "marker": _MARKERS[index % len(_MARKERS)], "markersize": 4}
    return {"color": colour, "linestyle": _DASHES[index % len(_DASHES)]}


def plain(text: str, most: int = 40) -> str:
    """A user's text as a label: short, and never read as mathematics."""
    return (text if len(text) <= most else f"…{text[1 - most :]}").replace("$", r"\$")


@contextmanager
def _any_text() -> Iterator[None]:
    """A user's text may have letters that the font lacks. They show as boxes, with no warning."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        yield


def save(figure: Figure, stem: Path) -> list[Path]:
    """Save a figure as PNG and as SVG, and return the two paths."""
    paths = [stem.with_name(f"{stem.name}.{suffix}") for suffix in ("png", "svg")]
    for path in paths:
        with drafted(path) as draft, _any_text():
            figure.savefig(draft)
    return paths


def data_url(figure: Figure) -> str:
    return f"data:image/png;base64,{base64.b64encode(_png(figure)).decode()}"


def _png(figure: Figure) -> bytes:
    image = io.BytesIO()
    with _any_text():
        figure.savefig(image, format="png", dpi=figure.dpi)
    return image.getvalue()
