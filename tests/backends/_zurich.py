"""A stand-in for LabOne's data server, under the real zhinst-qcodes and zhinst-toolkit.

It keeps what it is sent, and plays it by reading the assembly in the vendor's ELF file. That
reading is ours, so it shows only that the driver and these tests agree on the device.
"""

import io
import json
import random
import re
import zlib
from contextlib import closing, contextmanager
from importlib.resources import files
from itertools import pairwise

import numpy as np
from backends._zurich_assembly import played_by
from elftools.elf.elffile import ELFFile
from support import edited_station
from zhinst.qcodes import ZISession
from zhinst.seqc_compiler import compile_seqc
from zhinst.toolkit import CommandTable, Waveforms

from qeed_lab import open_station
from qeed_lab.simulator.playback import Playback, Segment, Trace, next_start

SERIAL = "dev1234"
_CORE = {
    **dict.fromkeys(("enable", "ready", "commandtable/status", "single", "sequencer/status"), 0),
    "time": 1,
    "elf/checksum": 0,
    **dict.fromkeys(("elf/data", "commandtable/data", "waveform/waves/0"), None),
    **{f"outputs/{i}/gains/{j}": 0.5 for i in (0, 1) for j in (0, 1)},
    **{f"outputs/{i}/hold": 1 for i in (0, 1)},
    **{f"auxtriggers/{i}/{key}": 2 for i in (0, 1) for key in ("channel", "slope")},
}
_INTERNAL_TRIGGER = 8
_ERROR_LOG = "raw/error/json/errors"
_NOT_A_SETTING = (
    r"(status|checksum|ready|busy|revision|synthesizer|sourceactual|(awgs/\d|awg)/enable)$"
)
# Writing one of these interrupts an output that is on.
_INTERRUPTING = re.compile(r"sigouts/(\d)/(range|direct|delay)|system/clocks|system/awg")


def _left_by_another_user(model, cores):
    """Every node, at a value that spoils the output unless the driver sets it."""
    nodes = {"features/devtype": model, "features/options": "", "system/fwrevision": 70000}
    nodes |= {"system/synchronization/source": 1}
    for core in range(cores):
        if model.startswith("HDAWG"):
            nodes |= {f"awgs/{core}/{path}": value for path, value in _CORE.items()}
            nodes |= {f"awgs/{core}/synchronization/enable": 1}
            for side in (0, 1):
                n, out = 2 * core + side, f"awgs/{core}/outputs/{side}"
                nodes |= {f"{out}/modulation/mode": 1, f"sigouts/{n}/direct": 1}
                nodes |= {f"sigouts/{n}/on": 0, f"sigouts/{n}/busy": 0, f"sigouts/{n}/range": 5.0}
                nodes |= {f"sigouts/{n}/offset": 0.1, f"triggers/out/{n}/source": 0}
                nodes |= {f"sigouts/{n}/delay": 2e-9, f"triggers/out/{n}/delay": 2e-9}
                nodes |= {f"sigouts/{n}/precompensation/enable": 1, f"sigouts/{n}/filter": 1}
                nodes |= {f"{out}/amplitude": 0.5}
                nodes |= {f"triggers/in/{n}/level": -2.0, f"triggers/in/{n}/imp50": 0}
                nodes |= {f"sines/{n}/enables/{k}": 1 for k in (0, 1)}
            nodes |= {"system/clocks/sampleclock/freq": 1e9, "system/clocks/sampleclock/status": 0}
            nodes |= {f"system/clocks/referenceclock/{key}": 0 for key in ("source", "status")}
            nodes |= {"system/awg/channelgrouping": 1}
        else:
            own = {f"awg/{path}": value for path, value in _CORE.items()}
            own |= {"awg/modulation/enable": 1, "awg/outputamplitude": 0.5, "marker/source": 0}
            own |= {"output/on": 0, "output/range": -30.0, "output/rflfpath": 0}
            own |= {"sines/0/i/enable": 1, "sines/0/q/enable": 1, "synthesizer": core // 2}
            own |= {"trigger/level": -2.0, "trigger/imp50": 0, "synchronization/enable": 1}
            own |= {"output/delay": 2e-9, "trigger/delay": 2e-9, "outputrouter/enable": 1}
            own |= {
                "output/overrangecount": 7,
                "busy": 0,
                "pipeliner/mode": 1,
                "pipeliner/reset": 0,
            }
            nodes |= {f"sgchannels/{core}/{path}": value for path, value in own.items()}
            nodes |= {f"synthesizers/{core // 2}/centerfreq": 1e9}
            clock = ("source", "sourceactual", "status")
            nodes |= {f"system/clocks/referenceclock/in/{key}": 0 for key in clock}
            inner = {"enable": 0, "repetitions": 1000, "synchronization/enable": 1}
            nodes |= {f"system/internaltrigger/{key}": value for key, value in inner.items()}
    return nodes


class FakeServer:
    """`written` lists every path that was set. Setting a path that holds `failing` fails once.

    `interrupted` has the channels whose level a setting has broken while they were on.
    """

    host, port = "127.0.0.1", 0

    def __init__(self, model):
        self.is_hdawg = model.startswith("HDAWG")
        outputs = int({"SHFQC": 6, "SHFQA": 0}.get(model[:5], model[-1]))
        self.cores = range(outputs // (2 if self.is_hdawg else 1))
        self.nodes = _left_by_another_user(model, len(self.cores))
        self._kind = model, len(self.cores)
        self.written, self.failing, self.interrupted = [], None, set()
        self.has_reference, self.after_each_write = True, lambda: None
        self._clock = "system/clocks/referenceclock" + ("" if self.is_hdawg else "/in")
        self._started, self._arming, self._locking = {}, {}, 0
        self.table_amplitude, self.error_log, self._switching = 0.5, [], {}
        self._stuck = set(range(1, 2 * len(self.cores) + 1))

    def leave_used(self, seed):
        """Each node is left spoiling, as it is now, or at some other value."""
        dice, spoiling = random.Random(seed), _left_by_another_user(*self._kind)
        for path, value in spoiling.items():
            if isinstance(value, int | float) and not re.search(_NOT_A_SETTING, path):
                choices = [value, self.nodes[path]]
                if isinstance(value, float) and not path.endswith("freq"):
                    choices.append(value * dice.random())
                self.nodes[path] = dice.choice(choices)
        for core in self.cores[1:]:
            switch = f"sigouts/{2 * core}/on" if self.is_hdawg else f"sgchannels/{core}/output/on"
            self.nodes[switch] = int(dice.random() < 0.4)
        self.table_amplitude, self.error_log = dice.random(), ["an old error"] * dice.randrange(3)

    def others(self):
        """All nodes but those of the first core and of the whole device."""
        ours = r"(awgs|sgchannels)/0|(sigouts|sines|triggers/\w+)/[01]|system|synth"
        return {path: value for path, value in self.nodes.items() if not re.match(ours, path)}

    def answer(self, exchange):
        """To a transcript's message. A transcript holds no waveforms."""
        path, form, value = re.fullmatch(r"([\w/]+)(\?| =| <-|:) ?(.*)", exchange.sent).groups()
        if form in (" =", " <-"):
            self._store(path, exchange.data or json.loads(value))
        return str(self._read(path)) if form in ("?", " =") else None

    def listNodesJSON(self, pattern):
        def described(path, value):
            kind = {int: "Integer (64 bit)", float: "Double", str: "String"}.get(type(value))
            about = {"Properties": "Read, Write", "Type": kind or "ZIVectorData", "Unit": "None"}
            return {"Node": path.upper(), "Description": "", **about}

        if pattern.startswith("/zi"):
            return json.dumps({"/zi/about/version": described("/zi/about/version", "")})
        paths = {f"/{SERIAL}/{path}": value for path, value in self.nodes.items()}
        paths = paths if "*" in pattern else {pattern: None}
        return json.dumps({path: described(path, value) for path, value in paths.items()})

    def getString(self, path):
        return SERIAL if path.startswith("/zi/") else self._read(_short(path))

    getInt = getDouble = getString

    def get(self, path, **_):
        if _short(path) not in (*self.nodes, _ERROR_LOG):
            return {}
        value = self._read(_short(path))
        if isinstance(value, int | float):
            return {path: {"timestamp": [0], "value": [value]}}
        return {path: [{"timestamp": 0, "vector": value}]}

    def set(self, path, value=None):
        for each in path if isinstance(path, list) else [(path, value)]:
            self._store(_short(each[0]), each[1])

    def setVector(self, path, value):
        raise RuntimeError("the connection was lost")

    def syncSetInt(self, path, value):
        self.set(path, value)
        return self.nodes[_short(path)]

    syncSetDouble = syncSetInt

    def sync(self):
        return None

    def _awg(self, core):
        return f"awgs/{core}" if self.is_hdawg else f"sgchannels/{core}/awg"

    def _read(self, path):
        """Locking and arming take a while, which passes only as they are asked about."""
        if path == f"{self._clock}/status" and self._locking:
            self._locking -= 1
            if self._locking:
                return 2
            self._finish_locking()
        if path == _ERROR_LOG:
            return json.dumps({"messages": [{"message": text} for text in self.error_log]})
        if self._switching.get(path):
            self._switching[path] -= 1
            return 1
        if path.endswith("sequencer/status"):
            core = int(path.split("/")[1])
            if core not in self._arming:
                return 0
            self._arming[core] = max(0, self._arming[core] - 1)
            return 1 if self._arming[core] else 0b100
        return self.nodes[path]

    def _finish_locking(self):
        wanted = self.nodes[f"{self._clock}/source"]
        actual = wanted if self.has_reference else 0
        self.nodes[f"{self._clock}/status"] = int(actual != wanted)
        self.nodes[f"{self._clock}/{'source' if self.is_hdawg else 'sourceactual'}"] = actual

    def _store(self, path, value):
        if self.failing and self.failing in path:
            self.failing = None
            raise RuntimeError("the connection was lost")
        self.written.append(path)
        if found := re.fullmatch(r"(\w+/\d)/(awg|generator)/enable", path):
            assert not self.nodes[f"{found[1]}/pipeliner/mode"]
        if found := re.fullmatch(r"(sigouts/\d|sgchannels/\d)(/output)?/on", path):
            self._switching[f"{found[1]}/busy"] = int(value)
        if re.fullmatch(r"(awgs/\d|sgchannels/\d/awg)/enable", path) and value:
            assert not any(self._switching.values()), "an output is still busy"
        if found := _INTERRUPTING.match(path):
            self.interrupted |= self.outputs_on & ({int(found[1]) + 1} if found[1] else {*range(9)})
        if path.endswith("elf/data"):
            core = path.removesuffix("elf/data")
            assert not self.nodes[f"{core}enable"]
            self.nodes = {p: v for p, v in self.nodes.items() if f"{core}waveform/" not in p}
            self.nodes |= {f"{core}ready": 1, f"{core}commandtable/data": None}
            self.nodes[f"{core}elf/checksum"] = zlib.crc32(value)
        elif path.endswith("commandtable/data"):
            self.nodes[path.replace("data", "status")] = 1
        elif path.endswith("centerfreq"):
            value = round(value, -8)
        elif path.endswith("/level"):
            value = round(value / 0.0098) * 0.0098
        elif path.endswith("/hold") and not value:
            self._stuck.discard(2 * int(path.split("/")[1]) + int(path.split("/")[-2]) + 1)
        elif path == f"{self._clock}/source":
            self._locking = 3
        elif path == "system/internaltrigger/enable" and value and not self.nodes[path]:
            self._fire_internal_trigger()
        self.nodes[path] = value
        self._start_and_stop_cores()
        self.after_each_write()

    def _start_and_stop_cores(self):
        """Cores that are synchronised wait until all such cores are enabled."""
        nodes, now = self.nodes, next_start()
        enabled = {core for core in self.cores if nodes[f"{self._awg(core)}/enable"]}
        for core in self._arming.keys() - enabled:
            del self._arming[core]
            self._started.pop(core, None)
            holds = (side for side in (0, 1) if nodes[f"{self._awg(core)}/outputs/{side}/hold"])
            self._stuck |= {2 * core + side + 1 for side in holds}
        flag = f"{'awgs' if self.is_hdawg else 'sgchannels'}/{{}}/synchronization/enable"
        group = {core for core in self.cores if nodes.get(flag.format(core))}
        is_blocked = not group <= enabled or nodes["system/synchronization/source"]
        for core in enabled - self._arming.keys() - (group if is_blocked else set()):
            if nodes[f"{self._awg(core)}/elf/data"] is not None:
                self._arming[core] = 3
                if _INTERNAL_TRIGGER not in self._awaited_first(core):
                    self._started[core] = now

    def _awaited_first(self, core):
        lead_in, _ = played_by(self._section(core, ".asm"))
        return [self._trigger_source(core, k) for kind, k, _ in lead_in if kind == "wait"]

    def _trigger_source(self, core, number):
        own = f"{self._awg(core)}/auxtriggers/{number}"
        return self.nodes[f"{own}/channel"] if self.nodes[f"{own}/slope"] == 1 else None

    def _fire_internal_trigger(self):
        now = next_start()
        if not self.nodes["system/internaltrigger/synchronization/enable"]:
            for core in [k for k, left in self._arming.items() if not left]:
                self._started.setdefault(core, now)
                self._arming[core] = 3

    def _section(self, core, name):
        elf = ELFFile(io.BytesIO(self.nodes[f"{self._awg(core)}/elf/data"]))
        return elf.get_section_by_name(name).data().decode()

    @property
    def outputs_on(self):
        switch = "sigouts/{0}/on" if self.is_hdawg else "sgchannels/{1}/output/on"
        channels = range(2 * len(self.cores))
        return {n + 1 for n in channels if self.nodes[switch.format(n, n // 2)]}

    @property
    def running(self):
        return bool(self._started)

    def resting_volts(self):
        """On each output that is on while its core is stopped. `hold` keeps some old sample."""
        stopped = (n for n in self.outputs_on if (n - 1) // 2 not in self._started)
        return {n: float(self._volts(n, 9999 * (n in self._stuck))) for n in stopped}

    def playback(self, assume_triggers=False):
        """All the cores that play. With `assume_triggers`, as if every trigger came."""
        if not self._started:
            return None
        assert len(set(self._started.values())) == 1, "the cores are out of step"
        assert self._started.keys() == self._arming.keys(), "a core missed the start"
        programs = {core: self._program(core) for core in sorted(self._started)}
        lead_in = self._segments({core: each[0] for core, each in programs.items()})
        loop = self._segments({core: each[1] for core, each in programs.items()})
        waits = any(segment.waiting is not None for segment in loop)
        assert not (waits and any(self._arming.values())), "it is not armed yet"
        (slower,) = {self.nodes[f"{self._awg(core)}/time"] for core in programs}
        rate = self.nodes["system/clocks/sampleclock/freq"] if self.is_hdawg else 2e9
        trigger = "triggers/in/0" if self.is_hdawg else "sgchannels/0/trigger"
        listens = self.nodes[f"{trigger}/imp50"] and all(
            self._trigger_source(core, 0) == 0 for core in programs
        )
        source = self.nodes[f"{self._clock}/{'source' if self.is_hdawg else 'sourceactual'}"]
        return Playback(
            rate / 2**slower,
            lead_in,
            () if waits and not assume_triggers else loop,
            started=max(self._started.values()),
            trigger_level=self.nodes[f"{trigger}/level"] if waits and listens else None,
            locked=source == 1 and not self._locking,
        )

    def _program(self, core):
        """Before the loop and in it: stretches of (rows, repeats), each with what it waits at."""
        awg, stored = self._awg(core), {}
        table = self.nodes[f"{awg}/commandtable/data"]
        waveforms = table and json.loads(self._section(core, ".waveforms"))["waveforms"]
        for entry in json.loads(table)["table"] if table else ():
            index = entry["waveform"]["index"]
            words = np.asarray(self.nodes[f"{awg}/waveform/waves/{index}"]).view(np.int16)
            declared = waveforms[index]
            marker_bits = int(declared["play_config"]) >> 24 & 15
            rows = np.zeros((int(declared["length"]), 3), np.int16)
            rows[:, : 2 + bool(marker_bits)] = words.reshape(len(rows), 2 + bool(marker_bits))
            rows[:, 2] &= marker_bits
            for side, key in enumerate(("0", "1") if self.is_hdawg else ("00", "11")):
                left = {"value": self.table_amplitude}
                rows[:, side] = rows[:, side] * entry.get(f"amplitude{key}", left)["value"]
            stored[entry["index"]] = rows
        on = [2 * core + side + 1 in self.outputs_on for side in (0, 1)]
        holds = [on[side] and self.nodes[f"{awg}/outputs/{side}/hold"] for side in (0, 1)]
        last = np.array([9999 * (2 * core + side + 1 in self._stuck) for side in (0, 1)] + [0])
        lead_in, loop = played_by(self._section(core, ".asm"))
        parts = []
        for steps in (lead_in, loop, loop):
            parts.append(stretches := [(None, [])])
            for kind, which, count in steps:
                if kind != "wait":
                    rows = stored[which] if kind == "wave" else np.zeros((1, 3), np.int16)
                    stretches[-1][1].append((rows, count))
                    last = rows[-1]
                elif steps is loop:
                    assert (which, last[2]) == (0, 0)
                    stretches.append(([last[side] * holds[side] for side in (0, 1)], []))
        assert [rest for rest, _ in parts[1]] == [rest for rest, _ in parts[2]]
        return parts[:2]

    def _segments(self, by_core):
        """The cores' stretches on one timeline, cut wherever any of them goes on to its next."""
        segments = []
        for stretches in zip(*by_core.values(), strict=True):
            cores = dict(zip(by_core, stretches, strict=True))
            ends = {
                core: np.cumsum([0, *(len(rows) * count for rows, count in pieces)])
                for core, (_, pieces) in cores.items()
            }
            assert len({each[-1] for each in ends.values()}) == 1, "the cores drift apart"
            for start, end in pairwise(np.unique(np.concatenate([*ends.values()])).tolist()):
                at = {core: np.searchsorted(ends[core], start, "right") - 1 for core in cores}
                waves = {core: cores[core][1][k][0] for core, k in at.items()}
                length = 1 if all((w == w[0]).all() for w in waves.values()) else end - start
                traces, waiting = {}, {}
                for core, rows in waves.items():
                    places = (start - ends[core][at[core]] + np.arange(length)) % len(rows)
                    traces |= self._traces(core, rows[places])
                    if not start and (rest := cores[core][0]):
                        own = self._traces(core, np.array([[*rest, 0]]))
                        waiting |= {n: float(trace.volts[0]) for n, trace in own.items()}
                segments.append(Segment(traces, length, (end - start) // length, waiting or None))
        return tuple(segments)

    def _traces(self, core, rows):
        """A Mark connector works whether its output is on or not."""
        traces, on = {}, self.outputs_on
        for side in (0, 1):
            n = 2 * core + side + 1
            if self.is_hdawg:
                source = self.nodes[f"triggers/out/{n - 1}/source"]
                assert not (source and self.nodes[f"triggers/out/{n - 1}/delay"])
            else:
                source = not side and self.nodes[f"sgchannels/{core}/marker/source"]
                assert not (source and self.nodes[f"sgchannels/{core}/trigger/delay"])
            markers = rows[:, 2] >> source - 4 & 1 if source else np.zeros(len(rows))
            if n in on or source:
                volts = self._volts(n, rows[:, side]) if n in on else np.zeros(len(rows))
                traces[n] = Trace(volts, markers.astype(np.uint8))
        return traces

    def _volts(self, channel, codes):
        nodes, n, (core, side) = self.nodes, channel - 1, divmod(channel - 1, 2)
        awg, own = self._awg(core), f"sgchannels/{core}"
        if self.is_hdawg:
            peak, offset = nodes[f"sigouts/{n}/range"] / 2, nodes[f"sigouts/{n}/offset"]
            off = [f"{awg}/outputs/{side}/modulation/mode", "system/awg/channelgrouping"]
            off += [f"sigouts/{n}/{key}" for key in ("direct", "delay", "precompensation/enable")]
            off += [f"sigouts/{n}/filter"]
            peak *= nodes[f"{awg}/outputs/{side}/amplitude"]
            off += [f"sines/{2 * core + k}/enables/{side}" for k in (0, 1)]
        else:
            watts, offset = 1e-3 * 10 ** (nodes[f"{own}/output/range"] / 10), 0
            peak = np.sqrt(2 * 50 * watts) * nodes[f"{awg}/outputamplitude"]
            off = [f"{awg}/modulation/enable", f"{own}/sines/0/{'iq'[side]}/enable"]
            off += [f"{own}/{key}" for key in ("output/delay", "outputrouter/enable")]
            assert nodes[f"{own}/output/rflfpath"] == 1
        assert not [path for path in off if nodes[path]]
        return offset + codes / 32767 * peak * nodes[f"{awg}/outputs/{side}/gains/{side}"]


def _short(path):
    return path.lower().removeprefix(f"/{SERIAL}/")


def check_with_vendor(model, seqc, table, waves):
    """Returns how many instructions the vendor's compiler made."""
    rate = {"samplerate": 2.4e9} if model == "HDAWG" else {}
    elf, report = compile_seqc(seqc, f"{model}8", "", 0, **rate)
    assert report["messages"] == ""
    assert not report["wavemem"]["exceedsFpgaMemory"]
    schema = files("zhinst.toolkit") / "resources" / f"ct_schema_{model.lower()}.json"
    CommandTable(json.loads(schema.read_text())).update(table)
    waveforms = Waveforms()
    for index, wave in enumerate(waves):
        waveforms.assign_waveform(index, *wave.T)
    waveforms.validate(elf, allow_missing=False)
    return len(ELFFile(io.BytesIO(elf)).get_section_by_name(".asm").data().splitlines())


MESSAGES = [(FakeServer, name) for name in ("getInt", "getDouble", "get", "set", "sync")]


def others(station):
    return station.sim.emulator.others()


def is_silent(station):
    return not (station.sim.emulator.outputs_on or station.sim.emulator.running)


@contextmanager
def device_on(server):
    session = ZISession(server.host, new_session=True, connection=server)
    with closing(session), closing(session.connect_device(SERIAL, name="lab_device")) as device:
        yield device


@contextmanager
def opened_on(model, rate, amplitude):
    """`sim_ideal` with a Zurich AWG, whose fake server is `sim.emulator`."""
    server = FakeServer(model)
    file = edited_station(
        "sim_ideal",
        ("TektronixAWG5208", f"Zurich{model[:5]}"),
        ("    address: served-by:sim\n    init:\n", "    init:\n      instrument: lab_device\n"),
        ("2.5 GS/s", rate),
        *[("0.75 V", amplitude)] * 2,
    )
    with device_on(server), open_station(file) as station:
        station.sim.emulator = server
        yield station
