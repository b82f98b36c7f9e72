"""Platforms with Qibolab's real Qblox and QM drivers, whose wires end in a record of what plays.

Nothing connects. On Qblox the vendor's dummy Cluster takes the settings and assembles the programs,
and q1simulator runs them. A QUA program is walked by the timing rules of the QM's manual.
"""

import itertools
import math
import signal
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import qibolab

KINDS = ["qblox", "qm"]
FREQUENCIES, LO = [5.0e9, 5.21e9], 5.1e9
# Off every grid, and not the same for both qubits.
FLIGHTS, READOUTS = [223, 150], [1000, 1200]
_NAMES = itertools.count()


@dataclass
class Played:
    """One repetition of one program, in ns. It lasts for `period` or longer.

    `tones` are starts with I + iQ about the channel's frequency, in Qibolab's amplitude.
    `reads` are when each probe starts, and when its acquisition ends.
    """

    period: int = 0
    tones: dict = field(default_factory=lambda: defaultdict(list))
    reads: dict = field(default_factory=lambda: defaultdict(list))
    frequencies: dict = field(default_factory=dict)


@dataclass
class Wire:
    """As a signal, the n-th readout of a channel gives n. As a state, it gives n % 2."""

    platform: qibolab.Platform = None
    played: list = field(default_factory=list)
    calls: int = 0
    uploaded: list = field(default_factory=list)

    def numbers(self, channel):
        """Of the readouts in the last program."""
        before = sum(len(each.reads[channel]) for each in self.played[:-1])
        return before + np.arange(len(self.played[-1].reads[channel]))


@contextmanager
def wired(kind):
    wire, qubits = (
        Wire(),
        {n: qibolab.Qubit.default(n, ["drive", "probe", "acquisition"]) for n in (0, 1)},
    )
    with ExitStack() as stack:
        for number in signal.SIGINT, signal.SIGTERM:
            stack.callback(signal.signal, number, signal.getsignal(number))
        controller, acquisition = {"qblox": _qblox, "qm": _qm}[kind](wire, qubits, stack)
        configs = {"drive_lo": {"frequency": LO}, "probe_lo": {"frequency": 7e9}}
        configs = {k: qibolab.OscillatorConfig(**v, power=0) for k, v in configs.items()}
        natives = {}
        for n, qubit in qubits.items():
            configs[qubit.drive] = qibolab.IqConfig(frequency=FREQUENCIES[n])
            configs[qubit.probe] = qibolab.IqConfig(frequency=7.05e9 + 60e6 * n)
            configs[qubit.acquisition] = acquisition(
                delay=FLIGHTS[n], smearing=0, threshold=0.5, iq_angle=0
            )
            probe = qibolab.Pulse(
                duration=READOUTS[n], amplitude=0.1, envelope=qibolab.Rectangular()
            )
            flip = qibolab.Pulse(
                duration=40, amplitude=0.2, envelope=qibolab.Gaussian(rel_sigma=0.2)
            )
            natives[n] = {
                "RX": [(qubit.drive, flip)],
                "MZ": [(qubit.acquisition, qibolab.Readout.from_probe(probe))],
            }
        parameters = qibolab.Parameters(configs=configs, native_gates={"single_qubit": natives})
        wire.platform = qibolab.Platform(kind, parameters, {kind: controller}, qubits)
        wire.platform.connect()
        yield wire


def _channels(qubits, drive, probe, acquisition):
    channels = {}
    for qubit in qubits.values():
        channels[qubit.drive] = qibolab.IqChannel(**drive, lo="drive_lo")
        channels[qubit.probe] = qibolab.IqChannel(**probe, lo="probe_lo")
        channels[qubit.acquisition] = qibolab.AcquisitionChannel(**acquisition, probe=qubit.probe)
    return channels


def _qblox(wire, qubits, stack):
    import qblox_instruments as vendor
    from qibolab._core.instruments.qblox import cluster as driver

    def reset():
        wire.calls += 1

    def sequencer_status(slot, number, timeout):
        """The driver asks this of each sequencer that it has started."""
        _run_q1asm(
            dummy.modules[slot - 1].sequencers[number], channel_at(slot, number), wire.played[-1]
        )
        return SimpleNamespace(status=vendor.SequencerStatuses.OKAY)

    def acquisitions(slot, number):
        sequencer, found = dummy.modules[slot - 1].sequencers[number], {}
        numbers = wire.numbers(channel_at(slot, number))
        for name, each in sequencer.sequence.cache()["acquisitions"].items():
            values = np.full(each["num_bins"], numbers[each["index"]])
            sums = {"path0": values * sequencer.integration_length_acq(), "path1": 0 * values}
            bins = {"integration": sums, "threshold": values % 2 * 1.0}
            found[name] = {"acquisition": {"bins": bins}}
        return found

    def channel_at(slot, number):
        return qubits[number].drive if slot == 2 else qubits[number].acquisition

    class Cluster(driver.Cluster):
        def connect(self):
            self._cluster = dummy

        def disconnect(self):
            self._cluster = None

    modules = {2: vendor.ClusterType.CLUSTER_QCM_RF, 4: vendor.ClusterType.CLUSTER_QRM_RF}
    dummy = vendor.Cluster(f"wired{next(_NAMES)}", dummy_cfg=modules)
    stack.callback(dummy.close)
    dummy.reset, dummy.get_sequencer_status = reset, sequencer_status
    dummy.get_acquisitions, dummy.get_acquisition_status = acquisitions, lambda *_, timeout: True
    # The driver sleeps once for each program, for as long as that plays.
    clock = SimpleNamespace(sleep=lambda _: wire.played.append(Played()))
    stack.enter_context(patch.object(driver, "time", clock))
    channels = _channels(qubits, {"path": "2/o1"}, {"path": "4/o1"}, {"path": "4/i1"})
    return Cluster(name="c", address="nowhere", channels=channels), qibolab.AcquisitionConfig


def _run_q1asm(sequencer, channel, played):
    """Two repetitions are run and the second is kept, so what the first leaves behind counts."""
    # It imports q1simulator without its window.
    from qeed_lab.simulator.emulators.qblox import execution

    class Renderer(execution.Renderer):
        def wait_sync(self, duration):
            self.syncs.append(self.time + duration)
            self._render(duration)

        def play(self, *arguments):
            self.is_playing = True
            super().play(*arguments)
            self.is_playing = False

        def _render(self, duration):
            """A wait is not drawn. Neither is what outlasts its `play`, which has to be silent."""
            start = self.time
            self.no_render_till_sync = not (self.is_playing and len(self.syncs) == 2)
            super()._render(duration)
            if not self.no_render_till_sync:
                assert is_input or not any(each[duration:].any() for each in self.waves)
                volts = self.out0.pop() + 1j * self.out1.pop()
                turns = self.nco_frequency * 1e-9 * np.arange(start, self.time)
                samples = volts * np.exp(-2j * np.pi * turns) * 2**-14.5
                tones.append((start - self.syncs[1], samples))

    class Core(execution.Q1Core):
        def _loop_v1(self, register, address):
            if self.instructions[self.iptr - 1].arglist[-1] == "@start":
                self.R[register] = 3 - len(renderer.syncs)
                renderer.ends.append(renderer.time)
            super()._loop_v1(register, address)

    uploaded, is_input, tones = sequencer.sequence.cache(), "acquisition" in channel, []
    distributor = execution.EventDistributor()
    renderer = Renderer(channel, distributor)
    renderer.syncs, renderer.ends, renderer.is_playing = [], [], False
    renderer.max_render_time, renderer.next_settings = 2**62, execution._Settings()
    renderer.mod_en_awg, renderer.nco_frequency = sequencer.mod_en_awg(), sequencer.nco_freq()
    renderer.set_waveforms(execution._by_index(uploaded, "waveforms"))
    # The bins are counted on, though a single shot is asked for.
    bins = {each["index"]: max(each["num_bins"], 2) for each in uploaded["acquisitions"].values()}
    renderer.set_acquisitions(bins)
    if is_input:
        renderer.set_integratrion_length_acq(sequencer.integration_length_acq())
    renderer.reset()
    distributor.arm_sequencer(channel, False)
    distributor.start_sequencer(channel)
    core = Core(channel, renderer, is_input, distributor)
    core.load(uploaded["program"])
    core.run()
    assert not core.errors | renderer.errors, core.errors | renderer.errors
    played.period = max(played.period, renderer.ends[1] - renderer.syncs[1])
    if is_input:
        ends = [each.stop - renderer.syncs[1] for each in renderer.acq_integrations[len(tones) :]]
        played.reads[channel] = [(start, end) for (start, _), end in zip(tones, ends, strict=True)]
    else:
        played.tones[channel] = tones
        played.frequencies[channel] = sequencer.parent.out0_lo_freq() + sequencer.nco_freq()


def _qm(wire, qubits, stack):
    import qm
    from qibolab.instruments import qm as driver
    from qm.program import load_config

    class Machine(qm.QuantumMachine):
        queue = None

        def __init__(self, config):
            load_config(config)
            self.given, self.queue = config, self
            wire.calls += 1
            wire.uploaded.append(len(config["waveforms"]))

        def compile(self, program):
            self.shots, self.saved = _walk_qua(program, self.given, wire)
            return "program"

        def add_compiled(self, _):
            handles = SimpleNamespace(wait_for_all_values=lambda: None, get=self.stream)
            return SimpleNamespace(
                wait_for_execution=lambda: SimpleNamespace(result_handles=handles)
            )

        def stream(self, name):
            key, _, part = name.replace("|", "/").rpartition("_")
            numbers = wire.numbers(self.saved[key])
            values = {"I": numbers, "Q": 0 * numbers, "shots": numbers % 2}[part]
            assert self.shots * len(values) <= 10**6, "a stream's buffer holds no more"
            data = np.tile(values, (self.shots, 1))
            return SimpleNamespace(fetch_all=lambda: data if len(values) > 1 else data[:, 0])

    class QmController(driver.QmController):
        def connect(self):
            self.manager = SimpleNamespace(open_qm=Machine)

    qibolab.ConfigKinds.reset()
    qibolab.ConfigKinds.extend([driver.QmAcquisitionConfig])
    qm.QuantumMachinesManager.set_capabilities_offline()
    ports = [{"device": "octave1", "path": path} for path in "211"]
    controller = QmController(
        address="nowhere",
        channels=_channels(qubits, *ports),
        octaves={"octave1": driver.Octave("octave1", 80, "con1")},
    )
    return controller, driver.QmAcquisitionConfig


def _walk_qua(program, config, wire):
    """Each element has a clock and a frame. Returns the shots, and each stream's element."""
    statements = program.qua_program.script.body.statements
    (loop,) = (getattr(each, "for") for each in statements if each.HasField("for"))
    played, saved, used = Played(), {}, defaultdict(dict)
    clocks, frames = dict.fromkeys(config["elements"], 0), defaultdict(int)
    for statement in loop.body.statements:
        kind = statement.ListFields()[0][0].name
        step = getattr(statement, kind)
        if kind in ("align", "wait"):
            names = [each.name for each in step.qe] or list(clocks)
            cycles = int(step.time.literal.value) if kind == "wait" else 0
            assert kind == "align" or 4 <= cycles < 2**31
            latest = max(clocks[name] for name in names)
            clocks |= {n: clocks[n] + 4 * cycles if kind == "wait" else latest for n in names}
        elif kind == "zRotation":
            # A `fixed` has 28 bits after the point, of which the frame adds up 16.
            turns = float(step.value.literal.value)
            assert abs(turns) < 8
            frames[step.qe.name] += round(turns * 2**28) >> 12
        elif kind in ("play", "measure"):
            name, element = step.qe.name, config["elements"][step.qe.name]
            operation = (step.namedPulse if kind == "play" else step.pulse).name
            pulse, start = config["pulses"][element["operations"][operation]], clocks[name]
            if operation not in used[name]:
                used[name][operation] = _qua_samples(pulse, config)
            clocks[name] += int(pulse["length"])
            if kind == "play":
                turn = np.exp(1j * math.tau * frames[name] / 2**16)
                played.tones[name].append((start, used[name][operation] * turn))
                lo = config["octaves"]["octave1"]["RF_outputs"][2]["LO_frequency"]
                played.frequencies[name] = lo + element["intermediate_frequency"]
            else:
                # Saving the result holds the element up, for a time that is not stated.
                clocks[name] += 4 * (
                    element["time_of_flight"] // 4 + 9 + len(played.reads[name]) % 3
                )
                played.reads[name].append(
                    (start, start + pulse["length"] + element["time_of_flight"])
                )
                saved[f"{operation}_{name}"] = name
        else:
            assert kind in ("save", "assign"), kind
    assert all(2 * sum(map(len, each.values())) <= 2**16 for each in used.values()), "no memory"
    played.period = max(clocks.values())
    wire.played.append(played)
    return int(loop.condition.binaryOperation.right.literal.value), saved


def _qua_samples(pulse, config):
    i, q = (np.array(config["waveforms"][pulse["waveforms"][part]]["samples"]) for part in "IQ")
    assert len(i) == len(q) == pulse["length"] >= 16
    assert len(i) % 4 == 0
    assert np.abs(i + 1j * q).max() <= 0.5 - 2**-16
    return 2 * (i + 1j * q)


@dataclass
class Asked:
    """A shot in ns: starts with I + iQ by channel, where the probes start, and the least rest."""

    tones: dict
    reads: dict
    rest: float


def check_played(programs, shots, slack=200):
    """Every sample and readout is where it was asked for, and nothing else plays.

    A channel's samples may have one phase in common in a shot, which no result shows. Returns the
    largest error in a sample.
    """
    shots, worst = iter(shots), 0.0
    for played in programs:
        reads, spans = {channel: list(each) for channel, each in played.reads.items()}, []
        while any(reads.values()):
            shot = next(shots)
            found = {channel: reads[channel].pop(0) for channel in shot.reads}
            origins = {found[channel][0] - start for channel, start in shot.reads.items()}
            assert len(origins) == 1, f"the readouts are out of step: {origins}"
            spans.append((int(origins.pop()), max(end for _, end in found.values()), shot))
        following = [*(origin for origin, *_ in spans[1:]), played.period + spans[0][0]]
        for (_, end, shot), then in zip(spans, following, strict=True):
            assert 0 <= then - end - shot.rest <= slack, f"it rests for {then - end} ns"
        for channel in {*played.tones, *(c for *_, shot in spans for c in shot.tones)}:
            times, values = _sounding(played.tones[channel])
            cuts = np.searchsorted(times, [end for _, end, _ in spans[:-1]])
            parts = zip(np.split(times, cuts), np.split(values, cuts), spans, strict=True)
            for when, got, (origin, _, shot) in parts:
                due, wanted = _sounding(shot.tones.get(channel, []))
                both = np.union1d(when - origin, due)
                heard, asked = np.zeros((2, len(both)), dtype=complex)
                heard[np.searchsorted(both, when - origin)] = got
                np.add.at(asked, np.searchsorted(both, due), wanted)
                heard *= np.exp(1j * np.angle(np.vdot(heard, asked)))
                worst = max(worst, np.abs(heard - asked).max(initial=0))
                # The simulated Cluster cuts I and Q short three times, to steps of 4e-5.
                assert worst < 3e-4, f"a sample on {channel} is off by {worst:.2g}"
    assert next(shots, None) is None, "a shot was not played"
    return worst


def _sounding(tones):
    times = [start + np.arange(len(samples)) for start, samples in tones]
    return np.concatenate([[], *times]), np.concatenate([[], *(samples for _, samples in tones)])
