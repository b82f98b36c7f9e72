"""A rejection carries its cause and next step, whatever its words."""

import copy
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from qeed_lab.calibration import Cause, Fit, Rejection
from qeed_lab.fitting.curves import fit_or_rejection
from qeed_lab.fitting.decay import fit_decay
from qeed_lab.fitting.observed import Observed
from qeed_lab.fitting.results import advised, rejected
from qeed_lab.fitting.sweep import Sweep

ALIKE = Rejection("both states read alike", "Run `rabi`", Cause.NO_SIGNAL)


def test_a_name_in_the_finding_changes_neither_the_cause_nor_the_advice():
    fit = Fit(reason=Rejection("no signal. Q1", cause=Cause.MISFIT).about("beyond full scale"))
    assert (fit.cause, fit.advice) == (Cause.MISFIT, Cause.MISFIT.advice)
    assert fit.finding == fit.reason == "beyond full scale: no signal. Q1"


def test_plain_text_rejects_a_fit_and_replaces_an_earlier_rejection():
    fit = replace(Fit(reason=ALIKE), reason="the fridge is warm")
    assert (fit.ok, fit.cause, fit.finding) == (False, Cause.OTHER, "the fridge is warm")
    accepted = replace(fit, reason="")
    assert (accepted.ok, accepted.cause, accepted.advice) == (True, None, "")


def test_further_advice_keeps_the_cause_and_follows_the_first():
    fit = advised(rejected(Fit(), None, "", ALIKE), "Move the LO.")
    assert (fit.cause, fit.finding) == (Cause.NO_SIGNAL, "both states read alike")
    saved = json.loads(json.dumps(fit.to_data()))
    assert saved["reason"] == "both states read alike. Run `rabi`. Move the LO."
    assert saved["advice"] == "Run `rabi`. Move the LO."


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda fit: pickle.loads(pickle.dumps(fit))])
def test_a_copy_keeps_the_cause(copied):
    fit = copied(Fit(reason=ALIKE))
    assert (fit.reason, fit.cause, fit.advice) == (ALIKE, Cause.NO_SIGNAL, "Run `rabi`.")


@pytest.mark.parametrize(
    ("points", "curve", "cause"),
    [
        (4, lambda t: np.exp(-5 * t), Cause.TOO_SHORT),
        (41, lambda t: np.exp(-t / 3), Cause.TOO_SHORT),
        (41, lambda t: 0.3 + 0 * t, Cause.NO_SIGNAL),
        (41, lambda t: np.exp(-5 * t) + 0.1 * np.cos(40 * t), Cause.MISFIT),
        (41, lambda t: np.exp(-5 * t), None),
    ],
)
def test_each_fault_of_a_decay_has_its_cause(points, curve, cause):
    times, noise = np.linspace(0, 1, points), np.full(points, 0.01)
    data = Observed(np.random.default_rng(0).normal(curve(times), noise), sigma=noise)
    assert fit_or_rejection("t1", fit_decay, Sweep(times, data, "delay", "s"), "t1").cause is cause
