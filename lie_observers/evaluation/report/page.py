"""A page of findings as one HTML file that needs no network. All text is shown as text."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from numpy.typing import ArrayLike

from lie_observers import __version__
from lie_observers.arrays import Array
from lie_observers.evaluation.report.decimation import peak_rows
from lie_observers.notices import Notice

# Okabe and Ito's colours, then three of Tol's, which stay apart for colour-blind readers.
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"),
    *("#882255", "#999933", "#332288"),
)


@dataclass(frozen=True)
class Figure:
    """A headline number under the verdict. `value` includes its unit."""

    label: str
    value: str
    note: str = ""


@dataclass(frozen=True)
class Heading:
    """Starts a section, with an optional paragraph."""

    kind: ClassVar[str] = "heading"
    title: str
    text: str = ""


@dataclass(frozen=True)
class Link:
    """A table's cell that leads to another page. `path` is relative, and quoted as in a URL."""

    text: str
    path: str


@dataclass(frozen=True)
class Table:
    """Rows of cells. Floats get four significant digits, and a `folded` table starts closed."""

    kind: ClassVar[str] = "table"
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    folded: bool = False


@dataclass(frozen=True)
class NoticeList:
    """What the run had to say, warnings first."""

    kind: ClassVar[str] = "notices"
    notices: Sequence[Notice]


@dataclass(frozen=True, eq=False)
class Line:
    """`y` (n,) against the time `x` (n,), broken at NaN. Equal `colour` numbers match."""

    label: str
    x: ArrayLike
    y: ArrayLike
    dashed: bool = False
    colour: int | None = None


@dataclass(frozen=True)
class Plot:
    """Lines of any length: long ones are decimated without losing peaks."""

    kind: ClassVar[str] = "plot"
    title: str
    lines: Sequence[Line]
    y_label: str = ""
    log_y: bool = False

    def spec(self) -> dict[str, Any]:
        """What the page's script draws."""
        lines = []
        for line in self.lines:
            x, y = np.asarray(line.x, dtype=np.float64), np.asarray(line.y, dtype=np.float64)
            rows = peak_rows(y)
            points = {"x": _numbers(x[rows], 9), "y": _numbers(y[rows], 5)}
            style = {"dashed": line.dashed, "colour": line.colour}
            lines.append({"label": _plain(line.label), **points, **style})
        return {"lines": lines, "label": _plain(self.y_label), "logY": self.log_y}


@dataclass(frozen=True, eq=False)
class PathPlot:
    """Paths (n, 3) by label, to scale and broken at NaN. Flat where the browser has no WebGL."""

    kind: ClassVar[str] = "plot"
    title: str
    paths: dict[str, Array]
    unit: str = "m"

    def spec(self) -> dict[str, Any]:
        """What the page's script draws."""
        paths = []
        for label, points in self.paths.items():
            columns = (_numbers(column, 9) for column in points[peak_rows(points)].round(5).T)
            paths.append({"label": _plain(label), **dict(zip("xyz", columns, strict=True))})
        return {"paths": paths, "unit": _plain(self.unit)}


Block = Heading | Table | NoticeList | Plot | PathPlot


@dataclass(frozen=True)
class Page:
    """The verdict comes first, with the `caveats` on it, then the figures and the blocks."""

    title: str
    verdict: str
    blocks: Sequence[Block] = ()
    figures: Sequence[Figure] = ()
    warning: bool = False
    caveats: Sequence[str] = ()


def write_page(path: Path, page: Page) -> None:
    """Write `page`. The drawing library, about 5 MB, is included only if it has plots."""
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["cell"] = _cell
    specs = [block.spec() for block in page.blocks if isinstance(block, Plot | PathPlot)]
    text = templates.get_template("page.html").render(
        page=page,
        colours=COLOURS,
        specs=specs,
        library=_drawing_library() if specs else "",
        version=__version__,
    )
    # A file name that is not valid UTF-8 reaches here with surrogates in it.
    path.write_text(text, encoding="utf-8", errors="replace")


def _drawing_library() -> str:
    """Empty without Plotly, which rosdep cannot install."""
    try:
        from plotly.offline import get_plotlyjs
    except ImportError:
        return ""
    return str(get_plotlyjs())


def _cell(value: object) -> str:
    if isinstance(value, Link):
        return Markup('<a href="./{}">{}</a>').format(value.path, value.text)
    if isinstance(value, float):
        return f"{value:.4g}" if math.isfinite(value) else "–"
    return "–" if value is None else str(value)


def _plain(text: str) -> str:
    """Plotly reads tags in its labels, links among them."""
    return html.escape(text, quote=False)


def _numbers(values: Array, digits: int) -> list[float | None]:
    return [float(f"{v:.{digits}g}") if math.isfinite(v) else None for v in values.tolist()]
