import math
from dataclasses import replace

import pytest
from qcodes.instrument import Instrument
from support import edited_station, set_if

import qeed_lab
from qeed_lab import InputError, InstrumentError, Sequence, open_station
from qeed_lab.calibration import CalibrationStore, Target
from qeed_lab.calibration.routines import ROUTINES
from qeed_lab.calibration.verdicts import fit_measurement
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.player import Unrecorded, measure
from qeed_lab.simulator import SimulatedPowerMeter

ANALYSER = {"parameter": "meter.power", "frequency": "meter.frequency"}
# A low rate and no slow noise keep the simulator quick.
QUICK = ("2.5 GS/s", "1 GS/s"), ("frequency_noise: 10 kHz", "frequency_noise: 0 kHz")
AVERAGED = "bench: sim", "bench: sim\n      averaged: true"


@pytest.fixture(autouse=True)
def without_reports(monkeypatch):
    monkeypatch.setattr("qeed_lab.workflows.calibrating.write_calibration_report", lambda *_: None)


@pytest.fixture
def station():
    with open_station(edited_station("sim_transmon", *QUICK, AVERAGED)) as station:
        station.add_component(SimulatedPowerMeter("meter", bench="sim", mixer="q0"))
        yield station


def one_round(station, name, **options):
    """With no run file, which would take most of the time."""
    routine, bench = ROUTINES[name], Bench.of(station)
    plan = routine.plan(Target.on(bench, "q0"), routine.options.checked(options))
    return fit_measurement(routine, measure(replace(plan, routine=name), bench, Unrecorded()))


def found(fit, *keys):
    assert fit.ok, fit.reason
    return [fit.values[key].value for key in keys]


def test_after_the_mixer_ramsey_stores_the_bare_frequency():
    with open_station(edited_station("sim_transmon", *QUICK)) as station:
        truth, q0 = station.sim.q0, station.q0
        truth.leakage_i("18 mV")
        truth.mixer_gain(1.06)
        truth.mixer_phase("-5 deg")
        set_if(station, -80e6)
        result = qeed_lab.calibrate(station, ["mixer", "ramsey"])
        assert result.ok
        assert [q0.mixer_offset_i(), q0.mixer_offset_q()] == pytest.approx(
            [-0.018, 0.002], abs=2e-4
        )
        assert q0.mixer_gain() == pytest.approx(1.06, abs=0.003)
        assert math.degrees(q0.mixer_phase()) == pytest.approx(-5, abs=0.2)
        assert q0.frequency() == pytest.approx(truth.frequency(), abs=3e3)
        again = qeed_lab.calibrate(station, ["mixer", "ramsey"], resume=True)
        assert "nothing was measured" in again.notes[-1]
    causes = [version.cause for version in CalibrationStore("station").history()]
    assert causes == ["mixer of q0", "ramsey"]


def test_a_skew_between_i_and_q_gives_the_phase_that_an_analyser_wants(station):
    set_if(station, -40e6)
    station.awg.sample_rate(2.5e9)
    station.awg.ch2.delay(0.4e-9)
    # That delay of Q turns a tone at -40 MHz by -5.76 deg, and its mirror the other way.
    by_meter = one_round(station, "mixer_image", power_meter=ANALYSER)
    by_qubit = one_round(station, "mixer_image", rough=True, shots=10_000)
    assert math.degrees(*found(by_meter, "mixer_phase")) == pytest.approx(2 - 5.76, abs=0.15)
    assert math.degrees(*found(by_qubit, "mixer_phase")) == pytest.approx(2 - 5.76, abs=1)
    assert found(by_qubit, "skew") == pytest.approx([0.4e-9], rel=0.2)
    assert "Q lags I" in by_qubit.warnings[0]


def test_the_meter_reads_a_tone_and_its_image_as_the_closed_form_has_them(station):
    station.q0.configure(mixer_gain=1, mixer_phase=0, reset_time=0)
    station.meter.configure(noise=0, gain=1)
    tone = Sequence().play("square", port="q0", frequency=5.1e9, amplitude=0.1, duration="10 us")
    qeed_lab.upload(tone, station, start=True)
    for frequency, sign in (5.1e9, 1), (4.9e9, -1):
        station.meter.frequency(frequency)
        share = (1 + 0.97**2 + sign * 2 * 0.97 * math.cos(math.radians(2))) / 4
        assert station.meter.watts() == pytest.approx(share * 0.1**2 / 100, rel=0.02)


def test_a_diode_gives_all_four_within_a_low_max_voltage_and_says_what_it_misses(station):
    station.meter.configure(bandwidth=None, noise=0.005)
    station.q0.configure(max_voltage=0.02, mixer_offset_i=0, mixer_gain=1.05, mixer_phase=-0.1)
    leakage = one_round(station, "mixer_leakage", power_meter="meter.watts")
    image = one_round(station, "mixer_image", power_meter="meter.power")
    assert found(leakage, "mixer_offset_i", "mixer_offset_q") == pytest.approx([-3e-3, 2e-3], 0.03)
    assert found(image, "mixer_gain", "mixer_phase") == pytest.approx([0.97, 0.0349], abs=0.003)
    assert "Repeat it" in leakage.warnings[0]
    assert "zero IF" in image.warnings[0]


def test_the_readout_port_gets_its_result_after_a_resume_and_the_analyser_is_put_back(sim_lab):
    def interrupt(doing, done, total):
        if done == 5:
            raise KeyboardInterrupt

    sim_lab.add_component(SimulatedPowerMeter("meter", bench="sim", mixer="feedline"))
    sim_lab.feedline.power_meter(ANALYSER)
    with pytest.raises(KeyboardInterrupt):
        qeed_lab.calibrate(sim_lab, "mixer_leakage", port="feedline", progress=interrupt)
    assert sim_lab.meter.frequency() == 1e9
    result = qeed_lab.calibrate(sim_lab, "mixer_leakage", resume=True)
    assert len(result.run.measurements) == 1
    offsets = {"feedline.mixer_offset_i": 6e-3, "feedline.mixer_offset_q": -4e-3}
    assert {k: new for k, (_, new) in result.changes.items()} == pytest.approx(offsets, abs=4e-4)
    assert sim_lab.meter.frequency() == 1e9
    assert qeed_lab.fit("mixer_leakage", result.run).figure()
    assert result.fits[0].values["mixer_offset_i"].error > 0.05 * 6e-3  # what one round leaves


def test_a_mixer_that_is_wired_the_other_way_is_named_and_nothing_changes(station):
    station.sim.q0.invert_q(True)
    assert "`invert_q`" in one_round(station, "mixer_image", power_meter=ANALYSER).reason
    result = qeed_lab.calibrate(station, "mixer")
    assert "`invert_q`" in result.reason
    assert not result.changes


def test_a_lost_qubit_or_a_meter_that_sees_nothing_is_no_signal(station):
    station.sim.q0.frequency(5.25e9)
    assert "there is no echo" in one_round(station, "mixer_leakage", rough=True).reason
    assert "no minimum" in one_round(station, "mixer_leakage", power_meter="meter.power").reason


def test_a_leakage_that_drifts_is_not_stored(station, monkeypatch):
    def drift(doing, done, total):
        if doing.startswith("fitting") and done:
            station.sim.q0.leakage_i(station.sim.q0.leakage_i() + 6e-3)

    monkeypatch.setattr("qeed_lab.calibration.procedures.mixer._MOST_ROUNDS", 2)
    station.sim.q0.leakage_i("9 mV")
    result = qeed_lab.calibrate(station, "mixer", rough=True, progress=drift)
    assert "did not converge" in result.reason
    assert (station.q0.mixer_offset_i(), result.changes) == (-3e-3, {})


def test_bad_meters_and_ports_are_refused(sim_lab):
    diode = Instrument("diode")
    sim_lab.add_component(diode)
    diode.add_parameter("volts", unit="V", get_cmd=lambda: 0.1)
    diode.add_parameter("trace", unit="dBm", get_cmd=lambda: [-50.0, -51.0])
    for options, message in [
        ({"power_meter": "diode.volts"}, "needs dBm or W"),
        ({"power_meter": "diode.power"}, "no parameter|unknown parameter"),
        ({"port": "feedline"}, "Give it a `power_meter`"),
        ({"port": "digitiser_trigger"}, "needs IqPort"),
    ]:
        with pytest.raises(InputError, match=message):
            qeed_lab.calibrate(sim_lab, "mixer", **options)
    with pytest.raises(InstrumentError, match="needs one power"):
        qeed_lab.calibrate(sim_lab, "mixer", power_meter="diode.trace")
