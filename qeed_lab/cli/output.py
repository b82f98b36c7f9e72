"""Printing results. Users' text is never read as markup."""

import json
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from qeed_lab.progress import Progress


def print_json(data: Any) -> None:
    print(json.dumps(data, indent=2, allow_nan=False, default=str))


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """The first row is the header. A table with nothing else is left out."""
    from rich.console import Console
    from rich.table import Table

    table = Table(*rows[0], box=None, pad_edge=False)
    for row in rows[1:]:
        table.add_row(*row)
    if table.row_count:
        width = None if sys.stdout.isatty() else 200
        Console(markup=False, emoji=False, highlight=False, width=width).print(table)


def print_changes(changes: Mapping[str, tuple[Any, Any]]) -> None:
    from qeed_lab.reports.changes import change_rows

    print_table(change_rows(changes))


def print_notes(notes: Iterable[str], kind: str = "note") -> None:
    for note in notes:
        print(f"{kind}: {note}", file=sys.stderr)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Bars on a terminal's standard error; in a log, one line as each stage begins."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress as Bars, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    stage: list[Any] = [None, None]
    with Bars(*columns, console=console, disable=not console.is_terminal) as bars:

        def show(doing: str, done: int, total: int) -> None:
            if stage[0] != doing:
                stage[:] = doing, bars.add_task(doing, total=total)
                if not console.is_terminal:
                    print(f"{doing} ...", file=sys.stderr, flush=True)
            bars.update(stage[1], completed=done, total=total)

        yield show


def print_virtual_z(pulse: Any) -> None:
    if any(pulse.virtual_z):
        print(
            f"The gate includes virtual Z: {pulse.z_before:.5g} rad before the envelope, and "
            f"{pulse.z_after:.5g} rad after it."
        )
