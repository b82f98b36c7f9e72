"""A report as one HTML file that needs nothing else. Every text in it is escaped."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from qeed_lab.calibration import Fit
from qeed_lab.files.text import PathLike, write_text
from qeed_lab.plots.drawing import figure_of, png_bytes
from qeed_lab.plots.panels import Panel
from qeed_lab.plots.svg import is_simple, svg_of
from qeed_lab.reports.changes import change_rows
from qeed_lab.reports.chip_map import ChipMap
from qeed_lab.version import __version__

REPORT_FORMAT_VERSION = 1


class Link(NamedTuple):
    """A table's cell that leads to the section with this `anchor`."""

    text: str
    anchor: str


Rows = Sequence[Sequence[str | Link]]


@dataclass(frozen=True)
class Section:
    """The first row of each table is its header."""

    title: str
    text: str = ""
    reason: str = ""
    warnings: Sequence[str] = ()
    tables: Sequence[Rows] = ()
    panels: Sequence[Panel] = field(default=(), repr=False)
    advice: str = ""
    anchor: str = ""
    chip: ChipMap | None = None


def fit_section(title: str, fit: Fit, changes: Mapping[str, tuple[Any, Any]]) -> Section:
    values = [[name, str(estimate)] for name, estimate in fit.values.items()]
    if fit.reduced_chi2 is not None:
        values.append(["reduced chi squared", f"{fit.reduced_chi2:.2f}"])
    tables = [[["Fitted", "Value"], *values], change_rows(changes)]
    return Section(title, "", fit.finding, fit.warnings, tables, fit.panels, fit.advice)


def times_text(played: float, elapsed: float) -> str:
    return (
        f"The shots play for {played:,.1f} s, which a simulated bench does not wait for. The "
        f"command that wrote this page took {elapsed:,.1f} s in all, with compiling, uploads "
        "and fits."
    )


def write_report(path: PathLike, title: str, subtitle: str, sections: Sequence[Section]) -> Path:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    text = templates.get_template("report.html.jinja").render(
        title=title,
        subtitle=subtitle,
        sections=sections,
        picture=_picture,
        version=__version__,
        format_version=REPORT_FORMAT_VERSION,
    )
    return write_text(path, text)


def _picture(panels: Sequence[Panel]) -> str:
    if all(map(is_simple, panels)):
        kind, data = "svg+xml", svg_of(panels).encode()
    else:
        kind, data = "png", png_bytes(figure_of(panels))
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
