"""First contact with an instrument."""

import platform
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from importlib.metadata import version

from qeed_lab.compiler.program import Compiled
from qeed_lab.compiler.scheduler import Scheduler
from qeed_lab.errors import InstrumentError
from qeed_lab.files.text import PathLike
from qeed_lab.instruments import Awg
from qeed_lab.instruments.holds import holding, take
from qeed_lab.instruments.output_settings import refuse
from qeed_lab.instruments.scpi.awg import ScpiAwg
from qeed_lab.instruments.source import Source
from qeed_lab.instruments.station import Bench
from qeed_lab.runs.batches import ByAwg, programs_for
from qeed_lab.sequences import Sequence
from qeed_lab.units import show
from qeed_lab.version import __version__
from qeed_lab.workflows.stations import StationLike, bench_of


@dataclass(frozen=True)
class Check:
    """What each step found, in order. It stops at the first that fails, but still cleans up."""

    findings: dict[str, str]
    ok: bool


@holding()
def check_station(station: StationLike, *, data_dir: PathLike | None = None) -> Check:
    """Identify each AWG, upload a weak pattern, read it back and remove it. Outputs stay off.

    Like any upload, this stops what the AWGs are playing. Sources are only read.

    Args:
        station: an open station, a station file, or a bundled name such as `sim_transmon`.
        data_dir: the folder of runs and calibrations; by default the station's own.

    Example:
        print(qeed_lab.check_station("sim_ideal"))
    """
    libraries = ", ".join(f"{name} {version(name)}" for name in ("qcodes", "pyvisa", "pyvisa-py"))
    system = f"Python {platform.python_version()} on {platform.system()}"
    findings = {"software": f"qeed-lab {__version__}, {libraries}, {system}"}

    def passes(step: str, action: Callable[[], str]) -> bool:
        try:
            findings[step] = action()
        except InstrumentError as error:
            findings[step] = f"FAILED: {error}"
            return False
        return True

    with bench_of(station, data_dir) as bench, bench.outputs.held():
        awgs = bench.awgs
        prefixes = {name: f"{name}: " if len(awgs) > 1 else "" for name in awgs}
        ok = True
        for port, source in bench.sources.items():
            ok &= passes(f"{port}: source", partial(_source, source))
        for name, awg in awgs.items():
            own = prefixes[name]
            findings[f"{own}driver"] = type(awg).__name__
            if passes(f"{own}identity", partial(_identity, awg)) and passes(
                f"{own}options", partial(_options, awg)
            ):
                findings[f"{own}limits"] = ", ".join(
                    f"{k} {v}" for k, v in asdict(awg.limits).items()
                )
            else:
                ok = False
        take(bench.hold_names())
        for name, program in _pattern(bench).items() if ok else ():
            own, steps = prefixes[name], (awgs[name], program)
            if not passes(f"{own}settings", partial(_survey, *steps, findings, own)):
                ok = False
                continue
            ok &= passes(f"{own}upload", partial(_upload, *steps)) and passes(
                f"{own}read back", partial(_read_back, *steps)
            )
            ok &= passes(f"{own}clean up", partial(_clean_up, *steps))
        return Check(findings, ok)


def _source(source: Source) -> str:
    source.check_plain()
    found = [f"{source.names.instrument} at {show(source.read('frequency'), 'Hz', 10)}"]
    found += [f"{source.read('power'):g} dBm"] if source.names.power else []
    found += ["on" if source.is_on() else "off"] if source.names.switch else []
    return ", ".join(found)


def _identity(awg: Awg) -> str:
    awg.connect()
    return ", ".join(f"{key} {value}" for key, value in awg.get_idn().items())


def _options(awg: Awg) -> str:
    return awg.ask("*OPT?") if isinstance(awg, ScpiAwg) else "not reported"


def _pattern(bench: Bench) -> ByAwg:
    bench.read_sources()
    steps = Sequence().sweep(amplitude=[0.05, -0.1])
    for qubit in bench.qubits:
        steps = steps.gate("X90", qubit=qubit, amplitude="$amplitude")
    for name, own in bench.setup.qubits.items() if bench.readout else ():
        steps = steps.measure(name, parity_with=own.partner)
    return programs_for(Scheduler(steps, bench.setup), bench.awgs)


def _survey(awg: Awg, program: Compiled, findings: dict[str, str], own: str) -> str:
    survey = awg.survey(program)
    if survey is None:
        return "this driver has no table of them"
    findings[f"{own}versions"] = ", ".join(f"{k} {v}" for k, v in survey.versions.items())
    findings[f"{own}clock"] = survey.clock
    cares = Counter(row.care for row in awg.output_settings)
    if unseen := [row for row in awg.output_settings if row.care == "unseen"]:
        findings[f"{own}cannot see"] = "; ".join(f"{row.name} ({row.effect})" for row in unseen)
    if changed := [str(each) for each in survey.leftovers if each.row.care == "set"]:
        findings[f"{own}an upload changes"] = "; ".join(changed)
    refuse(awg.name, survey.leftovers)
    return f"{cares['set']} are set by us, and the {cares['checked']} that we check are as needed"


def _upload(awg: Awg, program: Compiled) -> str:
    awg.upload(program)
    return f"{program.sizes['waveforms']} waveforms accepted, outputs off"


def _read_back(awg: Awg, program: Compiled) -> str:
    same = awg.read_back(program)
    if same is False:
        raise InstrumentError("what the instrument holds differs from what was sent.")
    return "identical" if same else "this instrument cannot send waveforms back"


def _clean_up(awg: Awg, program: Compiled) -> str:
    awg.stop()
    awg.remove(program)
    return "done"
