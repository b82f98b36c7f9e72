"""Any data set in a QCoDeS database, as a table."""

import sqlite3
from contextlib import closing
from typing import Any

from qcodes import dataset
from qcodes.dataset.sqlite.queries import get_last_run

from qeed_lab.errors import InputError
from qeed_lab.files.tables import Table
from qeed_lab.files.text import PathLike
from qeed_lab.tables.sources.blocks import chosen
from qeed_lab.tables.sources.labelled import table_of_data_set


def read_database(
    path: PathLike, run_id: int | None, sheet: str | None = None
) -> tuple[Table, dict[str, Any]]:
    """A data set, by default the newest, and its metadata. The file is not changed."""
    try:
        with closing(dataset.connect(str(path), read_only=True)) as connection:
            found = dataset.load_by_id(run_id or get_last_run(connection) or 0, conn=connection)
            table = table_of_data_set(f"{path}, run {found.run_id}", found)
            return chosen(table, sheet), found.metadata
    except InputError:
        raise
    except (OSError, sqlite3.Error, RuntimeError, ValueError) as error:
        raise InputError(f"cannot read a data set from {path}: {error}.") from error
