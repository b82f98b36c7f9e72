"""Touchstone files, as network analysers save them."""

import io
import re
from dataclasses import replace

import numpy as np

from qeed_lab.errors import InputError
from qeed_lab.files.tables import Table
from qeed_lab.tables.sources.arrays import Variable, table_of_variables
from qeed_lab.tables.sources.blocks import also

_NOISE_COLUMNS = 5


def read_touchstone(source: str, text: str) -> Table:
    """The transmission S21 if it was measured, and else the first parameter that was."""
    # Only the parser of text: skrf.Network would first try to unpickle the file.
    from skrf.io.touchstone import Touchstone

    if not re.search(r"^[ \t]*#", text, re.MULTILINE):
        raise InputError(f"{source} does not say its units. Add a line such as `# Hz S DB R 50`.")
    first = re.search(r"^[ \t]*(\.?\d[^!\n]*)", text, re.MULTILINE)
    ending = re.search(r"\.s([2-9])p$", source, re.IGNORECASE)
    ports = 1 if first and len(first[1].split()) == 3 else int(ending[1]) if ending else 2
    stream = io.StringIO(text)
    stream.name = f"data.s{ports}p"  # the only way to tell it the number of ports
    try:
        with np.errstate(all="ignore"):
            file = Touchstone(stream)
        frequency, values = file.get_sparameter_arrays()
        if file.noise is not None and file.noise.shape[1] != _NOISE_COLUMNS:
            raise ValueError("its frequencies must rise from row to row")
    except (ValueError, LookupError) as error:
        raise InputError(
            f"cannot read {source} as Touchstone: {str(error).strip()}. Check for a row that is "
            "cut short, and write decimals after a point."
        ) from error
    axis, parameters = Variable("frequency", frequency, "Hz", True), []
    for row, column in np.ndindex(values.shape[1:]):
        own = Variable(f"S{row + 1}{column + 1}", values[:, row, column], swept=False)
        parameters.append(replace(table_of_variables(source, [axis, own]), name=own.name))
    noise = ("left out: the noise parameters",) * (file.noise is not None)
    blocks = [replace(each, notes=noise + also(parameters, each)) for each in parameters]
    best = max(blocks, key=lambda each: (len(set(each.columns[1].cells)) > 1, each.name == "S21"))
    return replace(best, blocks=tuple(blocks))
