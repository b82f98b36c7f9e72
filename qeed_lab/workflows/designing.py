"""Gate sets for a station as it is calibrated, with nothing played."""

from concurrent.futures import Executor
from typing import Any

from qeed_lab.calibration.procedures.set_candidates import chip_problem
from qeed_lab.calibration.routine import Target
from qeed_lab.design import ChipDesign, design_gate_sets
from qeed_lab.errors import InputError, located
from qeed_lab.files.text import PathLike
from qeed_lab.progress import Progress
from qeed_lab.units import RABI
from qeed_lab.workflows.stations import StationLike, bench_of

_RANGES = {"detuning", "amplitude_error", "threshold"}


def design_for_station(
    station: StationLike,
    *,
    data_dir: PathLike | None = None,
    executor: Executor | None = None,
    progress: Progress | bool | None = None,
    **options: Any,
) -> ChipDesign:
    """A gate set for each qubit, within its port's limits and on the AWGs' grid. None is stored.

    Args:
        station: an open station, a station file, or a bundled name such as `sim_chip`.
        data_dir: the folder of runs and calibrations; by default the station's own.
        executor: any `concurrent.futures` executor.
        progress: True for a bar, or a function of (doing, done, total).
        options: those of `design_chip`, in place of the station's values for every qubit. With a
            range or a threshold, the station's noise is left out.

    Example:
        chip = qeed_lab.design_for_station("sim_transmon_pair", duration="60 ns")
    """
    with bench_of(station, data_dir, only_ours=True) as bench:
        group = [Target.on(bench, name) for name in bench.setup.qubits]
    qubits, couplings, grid = chip_problem(group)
    options = {key: value for key, value in options.items() if value is not None}
    with located("max_rabi"):
        peak = RABI.parse(options.pop("max_rabi", RABI.largest))
    if "rate" in options:
        raise InputError("the station's AWGs set the sample rate. Leave `rate` out.")
    is_noisy = any(
        q.t1 or q.t2 or q.t2_star or q.noise_spectrum for q in (each.qubit for each in group)
    )
    for own in qubits.values():
        if options.keys() & _RANGES or not is_noisy:
            own |= {"t1": None, "noise_spectrum": None}
        if "t2" in options:
            own["noise_spectrum"] = None
        own |= {**options, "max_rabi": min(own["max_rabi"], peak)}
    return design_gate_sets(qubits, couplings, executor=executor, progress=progress, grid=grid)
