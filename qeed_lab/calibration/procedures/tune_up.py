"""From a badly known qubit to calibrated, benchmarked gates."""

from functools import partial

from qeed_lab.calibration.options import RoutineOptions
from qeed_lab.calibration.procedures import coherence_tuning, flux_tuning, gate_tuning, rough_tuning
from qeed_lab.calibration.procedures.cold_start import ColdStart
from qeed_lab.calibration.procedures.pair_tuning import TUNE_UP_PAIR
from qeed_lab.calibration.procedures.readout_point import find_readout_point
from qeed_lab.calibration.routines import (
    benchmarking,
    crosstalk,
    heating,
    idle,
    readout,
    spectator,
    stark_phases,
    state_tomography,
)
from qeed_lab.calibration.session import Brought, Procedure, Session
from qeed_lab.calibration.tuning import Options, Tuner
from qeed_lab.device.setup import Setup

_NO_QUBIT = (
    "Check the readout, the drive's cables and the LO. Set `frequency` and `rabi_per_volt` nearer "
    "to the truth if you can, or give more `shots`"
)
_NO_FRINGES = "T2* may be shorter than the gates. Shorten `gate_duration`, or give more `shots`"
_NO_TRAIN = "The gates are only roughly right. Look at `rabi` and `ramsey` in the report"


def tune_up(session: Session, qubit: str, options: RoutineOptions) -> None:
    """It stops only without a line, a gain, a frequency or an arc. All else may fail to fit."""
    tuner = Tuner(session, qubit, options)
    cold = ColdStart(tuner)
    cold.find_resonator()
    find_readout_point(session, qubit, options)
    rough = rough_tuning.find_gain if cold.find_qubit() else rough_tuning.find_line_and_gain
    # The leakage of a near LO would spoil the first steps.
    cold.null_mixers(wanted=idle.is_near_the_lo(tuner.target.qubit))
    tuner.require(partial(rough, tuner), _NO_QUBIT)
    tuner.require(partial(coherence_tuning.find_frequency, tuner), _NO_FRINGES)
    if has_flux := bool(tuner.target.qubit.flux_period):
        flux_tuning.park_on_a_chip(tuner)  # that moves its frequency, its gain and its resonator
    is_retuned = cold.tune_readout() or has_flux
    if cold.null_mixers():  # that moves the qubit's Stark shift and the size of its drive
        tuner.require(partial(coherence_tuning.find_frequency, tuner), _NO_FRINGES)
        is_retuned = True
    if is_retuned:
        tuner.require(partial(rough_tuning.find_gain, tuner), _NO_QUBIT)
    if tuner.target.qubit.anharmonicity:
        rough_tuning.find_anharmonicity(tuner)
        gate_tuning.find_drag(tuner)
    coherence_tuning.find_lifetimes(tuner)
    tuner.require(partial(gate_tuning.tune_gates, tuner), _NO_TRAIN)
    cold.discriminate()
    if has_flux:
        flux_tuning.find_arc_and_line(tuner)
    tuner.measure(readout.ROUTINE, 250, points=16)
    tuner.measure(benchmarking.STANDARD, 250, points=5, sequences=10)


def _read_in_pairs(setup: Setup, qubits: list[str]) -> list[str]:
    return [name for name in qubits if setup.qubits[name].partner]


def _with_gates(setup: Setup, qubits: list[str]) -> list[str]:
    return [name for name, each in setup.couplers.items() if each.has_gates]


_REST_OF_THE_CHIP = (
    Brought(spectator.ZZ, "after"),
    Brought(crosstalk.ROUTINE, "after"),
    Brought(stark_phases.ROUTINE, "after"),
    Brought(heating.ROUTINE, "after", _read_in_pairs, is_needed=False),
    Brought(TUNE_UP_PAIR, "last", _with_gates),
    Brought(state_tomography.ROUTINE, "last", _with_gates, is_needed=False),
)
TUNE_UP = Procedure("tune_up", Options, tune_up, brings=_REST_OF_THE_CHIP)
