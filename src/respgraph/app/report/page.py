"""The frame that all reports share: one HTML file that holds all it needs, and asks for nothing."""

import base64
import io
import re
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from respgraph import __version__
from respgraph.app.evaluation.tables import Table, printable
from respgraph.io.output import Kind, write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, PURPLE, GREY = "#1f6fb2", "#c2571a", "#23824a", "#7b4fb0", "#667085"
WIDTH_INCHES = 11.0
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
_ROW_INCHES, _AXIS_INCHES = 0.36, 0.55


def _ends_with_our_footer(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 200))
        return re.search(rb"<footer>respgraph \S+ Not a medical device.</footer>", file.read()) is not None


REPORT = Kind("a report", (".html", ".htm"), _ends_with_our_footer)


def asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


def figure(width: float = WIDTH_INCHES, height: float = 2.4) -> tuple["Figure", Any]:
    """A figure, sized in inches, and its axes.

    Users' names never go into a figure, since its font lacks most scripts. They go into the text around it.
    """
    from matplotlib.figure import Figure

    made = Figure(figsize=(width, height), layout="constrained")
    return made, _plain(made.subplots())


def rows_figure(rows: int, columns: int) -> tuple["Figure", list[Any]]:
    """Axes side by side, for `named_rows`. Row `n` of the data goes at the height `n`, from 0 at the top."""
    from matplotlib.figure import Figure

    height = rows * _ROW_INCHES + _AXIS_INCHES
    made = Figure(figsize=(0.76 * WIDTH_INCHES, height))
    made.subplots_adjust(0.02, _AXIS_INCHES / height, 0.98, 1, wspace=0.1)
    axes = [_plain(one) for one in made.subplots(1, columns, squeeze=False)[0]]
    for one in axes:
        one.set(ylim=(rows - 0.5, -0.5), yticks=[])
    return made, axes


def _plain(axes: Any) -> Any:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return axes


def image(plot: "Figure", description: str, caption: str = "") -> str:
    buffer = io.BytesIO()
    plot.savefig(buffer, format="png", dpi=130)
    encoded = base64.b64encode(buffer.getvalue()).decode()
    shown = f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'
    return f"<figure><figcaption>{text(caption)}</figcaption>{shown}</figure>" if caption else shown


def named_rows(names: Sequence[str], plot: "Figure", description: str) -> str:
    """A `rows_figure` with the name of each row beside it."""
    labels = "".join(f'<span title="{text(name)}"><bdi>{text(name)}</bdi></span>' for name in names)
    heights = f"repeat({len(names)}, minmax(0, {_ROW_INCHES * 100:g}fr)) {_AXIS_INCHES * 100:g}fr"
    return f'<div class="rows" style="grid-template-rows: {heights}">{labels}{image(plot, description)}</div>'


def text(words: str) -> str:
    shown = "<br>".join(escape(printable(line)) for line in words.split("\n"))
    # A name in a right-to-left script would draw the number after it to its other side.
    return re.sub("([\u0590-\u08ff])(?=[,:;.] )", r"\1&lrm;", shown)


def heading(words: str) -> str:
    return f"<h2>{text(words)}</h2>"


def paragraph(words: str) -> str:
    return f"<p>{text(words)}</p>"


def table(shown: Table) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        starts = [f'<{tag} class="text">'] * shown.text_columns + [f"<{tag}>"] * len(cells)
        return (
            "<tr>" + "".join(f"{a}{text(b)}</{tag}>" for a, b in zip(starts, cells, strict=False)) + "</tr>"
        )

    lines = [line(shown.header, "th"), *(line(row, "td") for row in shown.rows)]
    return "\n".join([heading(shown.title), '<div class="wide"><table>', *lines, "</table></div>"])


def write_page(path: Path, title: str, parts: Iterable[str]) -> None:
    """`parts` are HTML, as the other functions here return it."""
    head = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{text(title)}</title><style>{asset('page.css')}</style><h1>{text(title)}</h1>",
    ]
    footer = f"<footer>respgraph {__version__}. Not a medical device.</footer>"
    write_whole(path, "\n".join([*head, *parts, footer, "</html>\n"]))
