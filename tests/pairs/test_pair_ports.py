"""Two-qubit gates on named ports, on a shared flux line, on a second AWG and across two LOs."""

import numpy as np
import pytest
from support import edited_station, write

import qeed_lab
from qeed_lab import Gate, InputError, Sequence, open_station

BOTH = ["q0", "q1"]
SWAPS = {
    "iSWAP": [[0, 1j], [1j, 0]],
    "sqrt_iSWAP": np.array([[1, 1j], [1j, 1]]) / np.sqrt(2),
}
ENDS = [("I", "I"), ("Y90", "X90"), ("X90", "Y90")]
SECOND_LO = [("5.2 GHz, lo_frequency: 5.05 GHz", "5.2 GHz, lo_frequency: 5.137 GHz")] * 2


def on_second_awg(driver, model, rate):
    """The coupler's lines move to channels 1 and 2 of a follower."""
    flux = f"""  flux:
    type: qeed_lab.instruments.{driver}
    address: served-by:sim.flux
    init:
      {{sample_rate: {rate}, trigger: go, trigger_latency: 200 ns, reference_clock: external,
       channels: {{1: {{amplitude: 0.75 V}}, 2: {{amplitude: 0.75 V}}}}}}
  go: {{type: qeed_lab.instruments.MarkerPort, init: {{awg: awg, channel: 1, marker: 2}}}}
  q0:"""
    truth = f"seed: 1\n      followers: {{flux: {{model: {model}, trigger_latency: 200 ns}}}}"
    return [
        ("  q0:", flux),
        *[("init: {i_channel", "init: {awg: awg, i_channel")] * 2,
        ("bench: sim", "bench: sim\n      awg: awg"),
        ("      channel: 5\n", "      channel: 1\n      awg: flux\n"),
        ("      channel: 5\n", "      channel: 1\n          awg: flux\n"),
        *[("detuning_channel: 6", "detuning_channel: 2")] * 2,
        ("seed: 1", truth),
    ]


def worst_population_error(edits, gate, **options):
    """Against the ideal gate, from states and in bases that show its phases, at several times."""
    unitary = np.eye(4, dtype=complex)
    unitary[1:3, 1:3] = SWAPS[gate]
    cases, expected = [], []
    for wait, ends in zip((0, 3.2e-9, 1234.4e-9), ENDS, strict=True):
        steps = Sequence().gate("Y90", qubit="q0").gate("X60", qubit="q1").delay(wait)
        steps = steps.gate(gate).gate(ends[0], qubit="q0").gate(ends[1], qubit="q1")
        before, after = (
            np.kron(*(Gate.parse(name).unitary for name in pair)) for pair in (("Y90", "X60"), ends)
        )
        cases.append(steps)
        expected.append(np.abs((after @ unitary @ before)[:, 0]) ** 2)
    with open_station(edited_station("sim_transmon_pair", *edits)) as station:
        for name in BOTH:
            for key in "t2", "t1", "anharmonicity":
                getattr(station.sim, name).parameters[key](None)
            station.components[name].drag(0)
        truth = station.sim.coupler
        truth.zz(0)
        station.coupler.configure(transfer=truth.transfer(), detuning_per_volt=-996e6, **options)
        sequence = Sequence().sweep(k=range(3)).choose("$k", cases).measure()
        qeed_lab.upload(sequence, station, start=True)
        found = station.sim.populations(*BOTH).reshape(-1, 3, 4)
    return np.abs(found - expected).max()


@pytest.mark.parametrize("gate", SWAPS)
def test_a_pair_may_have_two_los(gate):
    assert worst_population_error(SECOND_LO, gate) < 0.01


def test_two_los_need_shots_that_meet_them_in_one_phase(monkeypatch):
    edited = edited_station("sim_transmon_pair", *SECOND_LO)
    assert "two LOs" in qeed_lab.compile_sequence("iswap", edited).notes[0]
    with pytest.raises(InputError, match="multiple of 10 kHz"):
        odd = [(old, new.replace("5.137", "5.137000123")) for old, new in SECOND_LO]
        qeed_lab.compile_sequence("iswap", edited_station("sim_transmon_pair", *odd))
    monkeypatch.setattr("qeed_lab.device.setup.AwgView.period_step", 1)
    assert worst_population_error(SECOND_LO, "iSWAP") > 0.1


@pytest.mark.parametrize(
    "follower",
    [("TektronixAWG5014C", "AWG5014C", "1.2 GS/s"), ("Keysight33600A", "33600A", "1 GS/s")],
    ids=lambda each: each[1],
)
def test_a_coupler_on_a_second_awg_at_another_rate(follower):
    assert worst_population_error(on_second_awg(*follower), "iSWAP") < 0.02


@pytest.mark.parametrize("gate", SWAPS)
def test_two_los_turn_apart_while_a_follower_waits_for_its_trigger(gate):
    """The latency leaves them about a quarter turn apart, where a wrong sign shows most."""
    follower = on_second_awg("TektronixAWG5208", "AWG5208", "2.5 GS/s")
    edits = [(old, new.replace("200 ns", "198 ns")) for old, new in follower]
    assert worst_population_error([*SECOND_LO, *edits], gate) < 0.02


def test_an_awg_with_too_few_channels_says_so():
    smaller = edited_station(
        "sim_transmon_pair", ("AWG5208", "AWG5204"), ("{5: {", "{3: {"), ("6: {", "4: {")
    )
    with pytest.raises(InputError, match="channel 5 for coupler, but the AWG has 4 channels"):
        qeed_lab.compile_sequence("iswap", smaller)


def test_a_couplers_voltage_limit_holds_on_both_its_lines(sim_transmon_pair):
    sim_transmon_pair.coupler.max_voltage(0.28)
    with pytest.raises(InputError, match="channel 6: .*max_voltage of 280 mV"):
        qeed_lab.compile_sequence("iswap", sim_transmon_pair)
    sim_transmon_pair.coupler.max_voltage(0.1)
    with pytest.raises(InputError, match="within max_voltage"):
        qeed_lab.compile_sequence("iswap", sim_transmon_pair)


CHAIN = """
instruments:
  awg:
    type: qeed_lab.instruments.TektronixAWG5208
    address: TCPIP::REPLACE::INSTR
    init: {sample_rate: 1 GS/s}
  drive: {type: qeed_lab.instruments.IqPort, init: {lo_frequency: 5 GHz, max_voltage: 0.25 V}}
  flux: {type: qeed_lab.instruments.BasebandPort, init: {channel: 3, max_voltage: 0.25 V}}
  q0: {type: qeed_lab.instruments.Qubit, init: &q {port: drive, frequency: 4.9 GHz,
                                                   rabi_per_volt: 400 MHz}}
  q1: {type: qeed_lab.instruments.Qubit, init: {<<: *q, frequency: 5.05 GHz}}
  q2: {type: qeed_lab.instruments.Qubit, init: {<<: *q, frequency: 5.15 GHz}}
  left:
    type: qeed_lab.instruments.Coupler
    init: &c {qubits: [q0, q1], kind: coupler, channel: 4, detuning_port: flux, max_rabi: 20 MHz,
              detuning_per_volt: 1 GHz/V, transfer: [[-0.2, -20 MHz], [0.2, 20 MHz]],
              max_voltage: 0.2 V}
  right: {type: qeed_lab.instruments.Coupler, init: {<<: *c, qubits: [q2, q1], channel: 5}}
"""


@pytest.mark.parametrize("flux", ["detuning_port: flux", "detuning_channel: 6"])
def test_two_couplers_share_one_flux_line(flux):
    steps = Sequence().gate("iSWAP", qubits=BOTH).gate("iSWAP", qubits=["q1", "q2"])
    program = qeed_lab.compile_sequence(
        steps, write("chain.yaml", CHAIN.replace("detuning_port: flux", flux))
    )
    moved, left, right = (np.split(program.volts(n), 2) for n in (3 if "port" in flux else 6, 4, 5))
    assert (moved[0], moved[1]) == (pytest.approx(-0.15, abs=2e-5), pytest.approx(0.1, abs=2e-5))
    assert np.array_equal(left[0], right[1])
    assert (left[0].any(), left[1].any(), right[0].any()) == (True, False, False)


def test_a_calibration_reaches_the_port_that_a_coupler_names():
    port = """  barrier:
    type: qeed_lab.instruments.BasebandPort
    init: {channel: 5, max_voltage: 0.37 V}
  coupler:
    type"""
    edits = [("  coupler:\n    type", port), ("      channel: 5\n", "      port: barrier\n")]
    edits += [("      max_voltage: 0.37 V\n      max_rabi", "      max_rabi")]
    edits += [("[0 V, 0 MHz], [0.15 V, 10.3", "[0 V, 0.3 MHz], [0.15 V, 10.3")]
    file = edited_station("sim_transmon_pair", *edits)
    assert qeed_lab.calibrate(file, "chevron", points=8).ok
    with open_station(file) as station:
        assert station.barrier.idle_voltage() == station.coupler.idle_voltage() < -1e-3
