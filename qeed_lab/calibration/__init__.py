"""Routines, fits and the calibration store."""

from typing import TYPE_CHECKING

from qeed_lab.lazy import exports

if TYPE_CHECKING:
    from qeed_lab.calibration.options import (
        RoutineOptions as RoutineOptions,
        measured_in as measured_in,
    )
    from qeed_lab.calibration.planning import Plan as Plan, plan_of as plan_of
    from qeed_lab.calibration.routine import Routine as Routine, Target as Target
    from qeed_lab.calibration.store.versions import CalibrationStore as CalibrationStore
    from qeed_lab.fitting.causes import Cause as Cause, Rejection as Rejection
    from qeed_lab.fitting.curves import fit_curve as fit_curve
    from qeed_lab.fitting.measured import sweep_of_measurement as sweep_of_measurement
    from qeed_lab.fitting.pairs.states import density_matrix as density_matrix
    from qeed_lab.fitting.results import Estimate as Estimate, Fit as Fit

# `qeed history` needs only the store, and must not wait for QCoDeS.
__getattr__, __dir__, __all__ = exports(__name__, __file__)
