"""`qeed calibrate` on whole chips: the lab's time, the computer's, and the truth of what is stored.

python benchmarks/chip_bring_up.py time             sim_chip, against each of its qubits alone
python benchmarks/chip_bring_up.py variants [SEED...]   ten seeded variants, or these
python benchmarks/chip_bring_up.py dead             sim_chip with a q2 that no drive reaches
python benchmarks/chip_bring_up.py scaling [SIZE...]    chains of 5 and 20 qubits, or these
python benchmarks/chip_bring_up.py uncoupled [SIZE...]  the same, with couplings only believed

The last gives the runner the same groups to form, and costs the bench far less.
"""

import math
import multiprocessing
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import yaml
from chips import chip_variant, light_chain
from common import scratch_folder

import qeed_lab
from qeed_lab.calibration.store.precision import known_errors
from qeed_lab.instruments.station import Bench

SIGMAS, SHARE = 4, 0.03
SAME_NAME = (
    *("frequency", "anharmonicity", "rabi_per_volt", "t1", "t2", "thermal_population"),
    *("resonator_frequency", "resonator_linewidth", "dispersive_shift", "critical_amplitude"),
)


def stored_and_true(station: Any, changed: Any) -> Iterator[tuple[str, float, float, float]]:
    """Each stored value that the bench has a truth for: its name, value, error and that truth."""
    bench = Bench.of(station)

    def found(name: str, truths: dict[str, float]) -> Iterator[tuple[str, float, float, float]]:
        settings, errors = bench.tunable[name].settings, known_errors(bench, name)
        for key, truth in truths.items():
            if f"{name}.{key}" in changed and (value := getattr(settings, key)) is not None:
                yield f"{name}.{key}", value, errors.get(key, 0.0), truth

    for name, qubit in bench.setup.qubits.items():
        true = getattr(station.sim, name).settings.record
        truths = {key: getattr(true, key) for key in SAME_NAME}
        if feedline := getattr(station.sim, "feedline", None):
            truths["time_of_flight"] = feedline.time_of_flight()
        yield from found(name, truths)
        mixer = {"mixer_offset_i": -true.leakage_i, "mixer_offset_q": -true.leakage_q}
        yield from found(
            str(qubit.port),
            mixer | {"mixer_gain": true.mixer_gain, "mixer_phase": true.mixer_phase},
        )
        for source in (
            sorted({*qubit.crosstalk, *true.crosstalk}) if f"{name}.crosstalk" in changed else ()
        ):
            own, real, label = (
                qubit.crosstalk.get(source),
                true.crosstalk.get(source),
                f"{name}.crosstalk.{source}",
            )
            share, error = (own.share, own.share_error or 0.0) if own else (0.0, 0.0)
            yield f"{label}.share", share, error, real.share if real else 0.0
            if own and real and own.phase is not None:
                phase = real.phase + math.remainder(own.phase - real.phase, math.tau)
                yield f"{label}.phase", phase, own.phase_error or 0.0, real.phase
    for name in bench.couplers:
        coupling = getattr(station.sim, name, None)
        yield from found(name, {"zz": coupling.zz() if coupling else 0.0})


def brought_up(file: Path | str, dead: str = "", **options: Any) -> dict[str, Any]:
    """Calibrate a fresh station, and print what it cost and what is wrong."""
    with scratch_folder(), qeed_lab.open_station(file) as station:
        if dead:
            getattr(station.sim, dead).rabi_per_volt(1e3)
        began = time.process_time()
        result = qeed_lab.calibrate(station, **options)
        cost = {"lab": station.sim.seconds, "computer": time.process_time() - began}
        cost["MB of run"] = result.run.path.stat().st_size / 1e6
        values = list(stored_and_true(station, result.changes))
    wrong = [
        f"{name} is {value:.6g} +- {error:.2g}, and truly {truth:.6g}"
        for name, value, error, truth in values
        if abs(value - truth) > max(SIGMAS * error, SHARE * abs(truth))
    ]
    figures = ", ".join(f"{key} {value:,.1f}" for key, value in cost.items())
    right = f"{len(values) - len(wrong)} of {len(values)} values right"
    print(f"{Path(file).stem} {options.get('qubit', '')}: {figures}; {right}", flush=True)
    for line in [*wrong, *(f"{name} failed at {why}" for name, why in result.failed.items())]:
        print(f"  {line}", flush=True)
    return cost


def _chain(count: int, *, coupled: bool) -> dict[str, Any]:
    import resource  # Windows has none, and only this figure needs it

    with scratch_folder():
        file = light_chain(count).absolute()
        if not coupled:
            data = yaml.safe_load(file.read_text())
            truth = data["instruments"]["sim"]["init"]
            for each in truth, *truth["qubits"].values():
                each.pop("couplers" if each is truth else "crosstalk")
            file.write_text(yaml.safe_dump(data, sort_keys=False))
        cost = brought_up(file)
    return cost | {"MB of memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3}


def main(what: str = "time", *numbers: str) -> None:
    given = [int(each) for each in numbers]
    if what == "time":
        chip = brought_up("sim_chip")["lab"]
        slowest = max(brought_up("sim_chip", qubit=f"q{k}")["lab"] for k in given or range(5))
        print(f"The chip takes {chip / slowest:.2f} times as long as its slowest qubit.")
    elif what == "variants":
        for seed in given or range(10):
            with scratch_folder():
                brought_up(chip_variant(seed).absolute())
    elif what == "dead":
        brought_up("sim_chip", dead="q2")
    else:
        # Each in a process of its own, for its peak of memory.
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            first, *others = pool.map(
                partial(_chain, coupled=what == "scaling"), given or [5, 20], chunksize=1
            )
        for cost in others:
            print(
                *(
                    f"{k}: {first[k]:,.1f} to {v:,.1f}, {v / first[k]:.2f} times"
                    for k, v in cost.items()
                ),
                sep="\n",
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
