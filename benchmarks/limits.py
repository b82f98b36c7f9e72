"""How soon input past each limit is refused, in a new process with 2 GB of memory: best of three.

python benchmarks/limits.py [PART OF A NAME]
"""

import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from common import scratch_folder, seconds

MEMORY_BYTES, TARGET_SECONDS = 2 * 10**9, 2.0
# A large file takes as long as the parser needs to read it.
LARGE_FILES = ("long sweep, written out",)
GIGABYTE_HEADER = b"#9999999999"

_SEQUENCE = "compile bad.yaml --station sim_ideal"
_STATION = "compile ramsey --station bad.yaml"
_PULSE = "sample bad.yaml --rate 1GS/s -o out.csv"


class Case(NamedTuple):
    """`text` is that of `file`, or its size. `error` is part of the message that must come."""

    command: str
    text: str | Callable[[], str] | int
    error: str
    file: str = "bad.yaml"

    def write(self) -> None:
        with Path(self.file).open("wb") as file:
            if isinstance(self.text, int):
                file.truncate(self.text)
            else:
                file.write((self.text() if callable(self.text) else self.text).encode())


def _tower(first: str, level: str, height: int, width: int = 10) -> str:
    """List items, each of which puts `width` aliases of the one before in place of `@`."""
    rows = [f"  - &a0 {first}"]
    rows += [
        f"  - &a{n + 1} " + level.replace("@", ", ".join([f"*a{n}"] * width)) for n in range(height)
    ]
    return "\n".join(rows) + "\n"


def _steps(*steps: str, sweep: str = "") -> str:
    return f"sweep: {{{sweep}}}\nsteps: [{', '.join(steps)}]\n"


def _written_out_sweep() -> str:
    return _steps("{delay: $t}", sweep=f"t: [{' ns, '.join(map(str, range(1_000_001)))} ns]")


def _circuit(text: str, error: str = "1,000,000") -> Case:
    start = 'OPENQASM 3.0;\ninclude "stdgates.inc";\nqubit[10000] q;\n'
    return Case("compile bad.qasm --station sim_ideal", start + text, error, "bad.qasm")


def _doubled(first: str, height: int, copies: int = 2) -> str:
    """Each gate calls the one before it."""
    gates = (f"gate g{k + 1} a {{ {f'g{k} a; ' * copies}}}\n" for k in range(height))
    return f"gate g0 a {{ {first} }}\n{''.join(gates)}g{height} q[0];\n"


def _product(step: str, points: int = 1_000_000) -> str:
    return _steps(step, "measure", sweep=f"a: {{start: 0, stop: 1, points: {points}}}")


_X90, _RANGE = "{gate: X90}", "{start: 0, stop: 1 us, points: %d}"
_CLIFFORDS = str([1] * 1000)
_BRACKETS = "[" * 100_000 + "]" * 100_000
_VALUES = _tower("[1]", "[@]", 12)
_TOO_MANY = "10,000,000"

CASES = {
    "sequence over 100 MB": Case(_SEQUENCE, 100_000_001, "100 MB"),
    "station over 100 MB": Case(_STATION, 100_000_001, "100 MB"),
    "pulse over 100 MB": Case(_PULSE, 100_000_001, "100 MB"),
    "table over 100 MB": Case("fit t1 bad.yaml", 100_000_001, "100 MB"),
    "33 levels of steps": Case(
        _SEQUENCE, _steps("{repeat: 1, steps: [" * 33 + _X90 + "]}" * 33), "32 levels"
    ),
    "deep sequence": Case(_SEQUENCE, f"steps: {_BRACKETS}", "32 levels"),
    "deep station": Case(_STATION, f"instruments: {_BRACKETS}", "32 levels"),
    "deep pulse": Case(_PULSE, f"shape: {_BRACKETS}", "32 levels"),
    "long sweep": Case(
        _SEQUENCE, _steps("{delay: $t}", sweep="t: " + _RANGE % 1_000_001), "1,000,000"
    ),
    "long sweep, written out": Case(_SEQUENCE, _written_out_sweep, "1,000,000"),
    "wide grid": Case(
        _SEQUENCE,
        _steps("{delay: $t}", sweep=f"t: {_RANGE % 1001}, u: {_RANGE % 1000}"),
        "1,000,000 points",
    ),
    "a billion repeats": Case(_SEQUENCE, _steps(f"{{repeat: 1e9, steps: [{_X90}]}}"), _TOO_MANY),
    "nested repeats": Case(
        _SEQUENCE, _steps("{repeat: 1000, steps: [" * 3 + _X90 + "]}" * 3), _TOO_MANY
    ),
    "swept repeats": Case(
        _SEQUENCE,
        _steps(
            "{repeat: $n, steps: [" * 2 + _X90 + "]}" * 2,
            sweep="n: {start: 1, stop: 1e6, points: 1e6}",
        ),
        _TOO_MANY,
    ),
    "points times repeats": Case(
        _SEQUENCE, _product("{repeat: 1e6, steps: [{gate: X90, amplitude: $a}]}"), "100,000,000"
    ),
    "points times a long pulse": Case(
        _SEQUENCE,
        _product("{play: cosine, duration: 1 ms, amplitude: $a}", 10_000),
        "10,000,000,000",
    ),
    "circuit of global phases": _circuit(_doubled("gphase(1); " * 200, 18)),
    "circuit of inner barriers": _circuit(_doubled("barrier a; " * 200, 18)),
    "circuit of long angles": _circuit(_doubled(f"rx({'+'.join(['sin(1.2345)'] * 100)}) a;", 17)),
    "circuit of deep gates": _circuit(_doubled("x a;", 33, copies=1), "32 levels"),
    "circuit of barriers": _circuit("x q[0];\n" + "barrier q;\n" * 400),
    "circuit of resets": _circuit("reset q;\n" * 400),
    "circuit of broadcasts": _circuit("x q;\n" * 101),
    "circuit of delays": _circuit("delay[1us];\n" * 101),
    "circuit of aliases": _circuit(
        "let a0 = q;\n" + "".join(f"let a{k + 1} = a{k} ++ a{k};\n" for k in range(40)), "twice"
    ),
    "aliases in a sequence": Case(
        _SEQUENCE, "steps:\n" + _tower(_X90, "{repeat: 1, steps: [@]}", 12), "aliases expanded"
    ),
    "aliases in a station": Case(_STATION, "instruments:\n" + _VALUES, "aliases expanded"),
    "aliases in a pulse": Case(_PULSE, "shape:\n" + _VALUES, "aliases expanded"),
    "aliases in parallel": Case(
        _SEQUENCE, "steps:\n" + _tower(_X90, "{parallel: [@]}", 7), _TOO_MANY
    ),
    "aliases in choose": Case(
        _SEQUENCE, "steps:\n" + _tower(_X90, "{choose: 0, cases: [[@], [@]]}", 7, 5), _TOO_MANY
    ),
    "aliases of cliffords": Case(
        _SEQUENCE,
        "steps:\n" + _tower(f"{{cliffords: {_CLIFFORDS}}}", "{repeat: 1, steps: [@]}", 2, 200),
        _TOO_MANY,
    ),
    "merged keys": Case(
        _SEQUENCE, f"steps:\n- &a {dict.fromkeys(range(1000), 1)}\n" + "- <<: *a\n" * 5000, "copied"
    ),
    "interleaved cliffords": Case(
        _SEQUENCE,
        _steps(f"{{cliffords: {_CLIFFORDS}, interleave: [" * 3 + _X90 + "]}" * 3),
        _TOO_MANY,
    ),
    "sequence aliases itself": Case(_SEQUENCE, "steps: &a [{repeat: 2, steps: *a}]", "itself"),
    "station aliases itself": Case(_STATION, "instruments: &a {awg: *a}", "itself"),
    "pulse aliases itself": Case(_PULSE, "shape: &a {x: *a}", "itself"),
    "sequence plays itself": Case(_SEQUENCE, "steps: [{play: bad.yaml}]", "unknown key 'steps'"),
    "sequence includes itself": Case(_SEQUENCE, "steps: !include bad.yaml", "not allowed"),
    "a delay of an hour": Case(_SEQUENCE, _steps("{delay: 3600 s}"), "100 s"),
    "a pulse of a second": Case(_SEQUENCE, _steps("{play: R1_pi, duration: 1 s}"), "10 ms"),
    "25 million samples": Case(_SEQUENCE, _steps("{play: R1_pi, duration: 10 ms}"), _TOO_MANY),
    "a billion samples": Case("sample R1_pi --duration 10ms --rate 1e11 -o out.csv", "", _TOO_MANY),
}


def gigabyte_to_the_emulator() -> str:
    """The error that the emulator queues."""
    from qeed_lab.simulator.emulators import emulator_for
    from qeed_lab.simulator.emulators.scpi import ScpiServer

    with (
        ScpiServer(emulator_for("AWG5208")) as server,
        socket.create_connection(("127.0.0.1", server.port), timeout=10) as client,
    ):
        client.sendall(b'WLIS:WAV:DATA "w",' + GIGABYTE_HEADER)
        client.recv(1)  # returns when the emulator hangs up
        return server.emulator.execute(b"SYST:ERR?").decode()


def gigabyte_from_an_instrument() -> str:
    """The error that the driver's link raises."""
    from qeed_lab.errors import InstrumentError
    from qeed_lab.instruments.scpi.link import ScpiLink

    def promise() -> None:
        with listener.accept()[0] as peer:
            peer.settimeout(10)
            peer.recv(100)
            peer.sendall(GIGABYTE_HEADER + b"abc")
            finished.wait(10)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        finished = threading.Event()
        threading.Thread(target=promise, daemon=True).start()
        link = ScpiLink("awg", f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET", "@py")
        try:
            link.ask_block("DATA?")
        except InstrumentError as error:
            return str(error)
        finally:
            finished.set()
    return ""


BLOCKS: dict[str, tuple[Callable[[], str], str]] = {
    "a gigabyte to the emulator": (gigabyte_to_the_emulator, "Too much data"),
    "a gigabyte from an instrument": (gigabyte_from_an_instrument, "999,999,999 bytes"),
}


def _child(name: str) -> int:
    if sys.platform == "linux":  # Windows has no such limit, and macOS does not enforce it
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    if name in BLOCKS:
        print(BLOCKS[name][0](), file=sys.stderr)
        return 2
    from qeed_lab.cli.app import main

    return main(CASES[name].command.split())


def _refused_in_time(name: str) -> bool:
    command = [sys.executable, str(Path(__file__).resolve()), "--child", name]
    with scratch_folder():
        if name in CASES:
            CASES[name].write()
        runs: list[subprocess.CompletedProcess[str]] = []
        once = partial(subprocess.run, command, capture_output=True, text=True, timeout=60)
        taken = seconds(lambda: runs.append(once()), 3)
    done = runs[-1]
    refused = done.returncode == 2 and (CASES.get(name) or BLOCKS[name])[-1] in done.stderr
    note = "" if refused else f"NOT REFUSED: {done.stderr[-200:]}"
    print(f"{name:32}{taken:6.2f} s  {note}", flush=True)
    return refused and (taken < TARGET_SECONDS or name in LARGE_FILES)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        sys.exit(_child(sys.argv[2]))
    passed = [
        _refused_in_time(name) for name in (*CASES, *BLOCKS) if " ".join(sys.argv[1:]) in name
    ]
    print(f"{sum(passed)} of {len(passed)} refused, small ones within {TARGET_SECONDS:g} s")
    loading = seconds(
        lambda: subprocess.run([sys.executable, "-c", "import qcodes"], check=True), 3
    )
    print(f"Of that, any case that opens a station spends {loading:.2f} s on loading QCoDeS")
    sys.exit(not all(passed))
