"""What every back end must do."""

import importlib
from pathlib import Path

import pytest
from support import exact_p1, replayed
from trials import BACKENDS, assert_right_volts, from_a_used_state, random_sequence

import qeed_lab
from qeed_lab import InputError, InstrumentError, Sequence
from qeed_lab.instruments.station import Bench

FLIP, HALF = (Sequence().gate(gate).measure() for gate in ("X180", "X90"))


@pytest.fixture(params=BACKENDS)
def backend(request):
    return importlib.import_module(f"backends.{request.param}")


@pytest.fixture
def station(backend):
    with backend.opened() as opened:
        opened.q0.reset_time(3e-6)
        yield opened


@pytest.mark.parametrize("seed", range(3))
def test_random_sequences_come_out_as_the_reference_samples(backend, station, seed):
    sequence, step = random_sequence(seed), 1 / Bench.of(station).setup.on("awg").sample_rate
    found = exact_p1(sequence, station)
    envelopes = assert_right_volts(sequence, station, backend.TOLERANCE)
    assert found == pytest.approx([abs(replayed(e, step)[1, 0]) ** 2 for e in envelopes], abs=0.02)


def test_a_used_instrument_plays_the_right_volts_or_is_refused(backend, station):
    if not hasattr(backend, "others"):
        pytest.skip("its emulator has no settings for an earlier user to leave")
    refusals = [from_a_used_state(backend, station, seed) for seed in range(4)]
    assert not all(refusals)


def test_nothing_plays_before_the_start_or_after_the_stop(station):
    qeed_lab.upload(FLIP, station)
    assert station.sim.emulator.playback() is None
    station.awg.start()
    assert station.sim.populations()[0, 1] > 0.999
    station.awg.stop()
    assert station.sim.emulator.playback() is None


def test_stop_ends_what_an_earlier_process_started(station):
    qeed_lab.upload(FLIP, station, start=True)
    for forgotten in ("_ours", "_our_offsets"):
        vars(station.awg).get(forgotten, set()).clear()
    station.awg._loaded = None
    station.awg.stop()
    assert station.sim.emulator.playback() is not None
    qeed_lab.stop(station)
    assert station.sim.emulator.playback() is None


def test_an_error_says_so_if_the_outputs_could_not_be_switched_off(station, monkeypatch):
    def out_of_reach(*_):
        raise InstrumentError("out of reach")

    qeed_lab.upload(FLIP, station, start=True)
    ours = hasattr(station.awg, "_stop")
    monkeypatch.setattr(type(station.awg), "_stop" if ours else "switch_off", out_of_reach)
    with pytest.raises(InstrumentError, match="out of reach") as caught:
        station.awg.stop() if ours else qeed_lab.stop(station)
    assert caught.value.__notes__ == ["awg's outputs may still be on. Switch them off by hand."]


def test_each_upload_replaces_the_last(station):
    assert [exact_p1(each, station)[0] for each in (FLIP, HALF, FLIP)] == pytest.approx(
        [1, 0.5, 1], abs=5e-3
    )


def test_too_many_volts_are_refused_and_the_last_sequence_goes_on(station):
    qeed_lab.upload(HALF, station, start=True)
    with pytest.raises(InputError, match="max_voltage"):
        qeed_lab.upload(Sequence().gate("X180", amplitude=50).measure(), station)
    assert station.sim.populations()[0, 1] == pytest.approx(0.5, abs=5e-3)


def test_mixer_corrections_undo_the_mixer(station):
    for name, value in {"mixer_gain": 1.15, "mixer_phase": 0.2, "leakage_i": 0.02}.items():
        station.sim.q0.parameters[name](value)
    station.q0.configure(mixer_gain=1.15, mixer_phase=0.2, mixer_offset_i=-0.02)
    five = Sequence().repeat(5, Sequence().gate("X90")).measure()
    assert exact_p1(five, station)[0] == pytest.approx(0.5, abs=0.015)


def test_the_plateau_recovers_planted_errors(station):
    station.sim.q0.frequency(station.q0.frequency() + 1.5e6)
    station.sim.q0.rabi_per_volt(station.q0.rabi_per_volt() * 0.95)
    (fit,) = qeed_lab.calibrate(station, "plateau", points=9).fits
    assert fit.ok
    for name, truth in ("frequency_offset", 1.5e6), ("gain", 0.95):
        assert fit.values[name].value == pytest.approx(truth, abs=4 * fit.values[name].error)


def test_the_station_file_compiles_but_its_placeholder_is_refused(backend):
    assert qeed_lab.compile_sequence("ramsey", backend.STATION).sizes["points"] == 81
    with pytest.raises(InputError, match="placeholder"):
        qeed_lab.upload("ramsey", backend.STATION)


def test_a_check_passes_and_never_switches_an_output_on(station):
    found = qeed_lab.check_station(station)
    assert found.ok, found.findings
    assert list(found.findings)[-3:] == ["upload", "read back", "clean up"]
    assert station.sim.emulator.playback() is None


def test_a_sequence_is_drawn_and_its_memory_stated(backend, qeed):
    status, out, _ = qeed(f"compile rabi --station {backend.STATION} --plot rabi.png -o rabi.qasm")
    assert (status, "memory samples: " in out) == (0, True)
    assert Path("rabi.png").stat().st_size > 20_000
    assert "OPENQASM 3" in Path("rabi.qasm").read_text()


def test_each_reading_of_a_shot_gets_its_own_trigger(station):
    sweep = Sequence(shots=20).sweep(gate=["I", "X180"]).gate("X180").measure(name="first")
    sweep = sweep.delay("200 ns").gate("$gate").measure()
    if not station.readout.gives_shots:
        with pytest.raises(InputError, match="need single shots"):
            qeed_lab.run(sweep, station)
        return
    found = qeed_lab.run(sweep, station).measurements[0]
    assert found.all_states.mean(axis=1).round().tolist() == [[1, 1], [1, 0]]
