"""From a sequence to an instrument, and how that grows."""

import json
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
from common import scratch_folder, seconds

import qeed_lab

STEPS, SAMPLES, RATE = 200, 10_000, 2.5e9


def by_broadbean() -> bytes:
    import broadbean as bb
    from qcodes.instrument_drivers.tektronix import TektronixAWG5208

    def tone(size: float, phase: float, rate: float, count: int) -> np.ndarray:
        t = np.arange(count) / rate
        return (
            size * (1 - np.cos(2 * np.pi * t * rate / count)) * np.cos(2 * np.pi * 1e8 * t + phase)
        )

    sequence = bb.Sequence()
    sequence.setSR(RATE)
    for step, size in enumerate(np.linspace(0.01, 0.1, STEPS), 1):
        element = bb.Element()
        for channel in 1, 2:
            blueprint = bb.BluePrint()
            blueprint.setSR(RATE)
            blueprint.insertSegment(
                0, tone, (size, channel * np.pi / 2), dur=(SAMPLES - 250) / RATE
            )
            blueprint.insertSegment(1, bb.PulseAtoms.ramp, (0, 0), dur=250 / RATE)
            blueprint.marker1 = [((SAMPLES - 250) / RATE, 249 / RATE)]
            element.addBluePrint(channel, blueprint)
        sequence.addElement(step, element)
    for channel in 1, 2:
        sequence.setChannelAmplitude(channel, 0.75)
    sequence.name = "sweep"
    return TektronixAWG5208.makeSEQXFile(*sequence.outputForSEQXFile())


def bare_socket_seconds(size: int) -> float:
    data = bytes(size)
    with socket.create_server(("127.0.0.1", 0)) as server:

        def swallow() -> None:
            with server.accept()[0] as peer:
                received = bytearray()
                while len(received) < size:
                    received += peer.recv(1 << 20)
                peer.sendall(b"1")

        threading.Thread(target=swallow).start()
        with socket.create_connection(server.getsockname()) as client:
            return seconds(lambda: (client.sendall(data), client.recv(1)))


def sequence_to_bytes() -> None:
    print(f"Sequence to bytes: {STEPS} steps of {SAMPLES:,} samples, two channels with markers")
    sweep = qeed_lab.Sequence().sweep(size=np.linspace(20, 200, STEPS))
    sequence = sweep.play("cosine", duration=(SAMPLES - 251) / RATE, amplitude="$size").measure()
    with scratch_folder(), qeed_lab.open_station("sim_ideal") as station:
        station.q0.reset_time(0)
        ours = seconds(lambda: qeed_lab.compile_sequence(sequence, station, "x.seqx"), 5)
        theirs = seconds(by_broadbean, 3)
        print(f"  {ours:.3f} s to a .seqx; broadbean {theirs:.2f} s: {theirs / ours:.1f} times")
        program, times = qeed_lab.compile_sequence(sequence, station), []
        station.awg.connect()
        for _ in range(5):
            times.append(seconds(lambda: station.awg.upload(program)))
            station.awg.remove(program)
    size = sum(len(w.codes) * (4 + (w.markers is not None)) for w in program.waveforms.values())
    bare = min(bare_socket_seconds(size) for _ in range(5))
    allowed = 3 * bare + 1e-3 * len(program.entries)
    print(f"  upload of {size / 1e6:.0f} MB {min(times):.3f} s; bare socket {bare:.3f} s")
    print(f"  {min(times) / allowed:.2f} of the allowance (3 bare + 1 ms a step)", flush=True)


def one_benchmark(sequences: int) -> None:
    import jax.monitoring

    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.append(event) if "backend_compile" in event else None
    )
    start = time.perf_counter()
    with scratch_folder():
        qeed_lab.calibrate("sim_transmon", "rb", span=1000, points=8, sequences=sequences)
    # Linux only. getrusage would report the parent's peak, if that was higher.
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    print(json.dumps([time.perf_counter() - start, peak, len(compiled)]))


def growth() -> None:
    print("Growth: RB on sim_transmon at 8 lengths up to 1,000 Cliffords")
    found = []
    for sequences in 30, 300:
        command = [sys.executable, __file__, str(sequences)]
        found.append(json.loads(subprocess.run(command, check=True, capture_output=True).stdout))
        print("  {} sequences: {:.1f} s, {:.2f} GB, {} compilations".format(sequences, *found[-1]))
    print(f"  {found[1][0] / found[0][0]:.1f} times as long", flush=True)


if __name__ == "__main__":
    one_benchmark(int(sys.argv[1]))
