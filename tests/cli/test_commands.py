import json
import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import edited_station, write

import qeed_lab
from qeed_lab.simulator import SimulatedReadout
from qeed_lab.simulator.emulators.scpi import ScpiServer
from qeed_lab.simulator.emulators.tektronix.awg5200 import AWG5200Emulator

PLACEHOLDER = "TCPIP::REPLACE-WITH-HOST::INSTR"
QEED = [sys.executable, "-m", "qeed_lab"]


@pytest.fixture
def awg():
    """An emulator that is playing already, and `station.yaml` for it."""
    with ScpiServer(AWG5200Emulator()) as server:
        qeed_lab.upload(
            "robust_x180", edited_station("awg5208", (PLACEHOLDER, server.address)), start=True
        )
        yield server.emulator


def test_the_demo_finds_what_was_planted(qeed):
    status, out, err = qeed("demo --json")
    result = json.loads(out)
    before, after = (fit["values"] for fit in result["fits"])
    assert status == 0
    assert result["planted"] == pytest.approx({"frequency_offset": 1.2e6, "gain": 1.04})
    for name, corrected in ("frequency_offset", 0), ("gain", 1):
        error = before[name]["error"]
        assert before[name]["value"] == pytest.approx(result["planted"][name], abs=3 * error)
        assert after[name]["value"] == pytest.approx(corrected, abs=5 * error)
    page = Path(result["report"]).read_text()
    assert page.count("data:image/") == 4
    assert not re.search(r"https?://|<script|<link", page)
    robust, _, plain, _ = qeed_lab.fit("plateau_rb", result["run"]).panels[0].series
    assert robust.error[3:6].max() < 1e-4
    assert plain.y[-1] > 5 * robust.y[6]  # both at half the span
    assert "fitting plateau" in err
    assert not Path("qeed-data/calibration").exists()


def test_pulses_lists_the_library(qeed):
    assert re.search(r"R1_pi +X180 +50 ns +37\.\d MHz", qeed("pulses")[1])
    assert len(json.loads(qeed("pulses --json")[1])["pulses"]) == len(qeed_lab.pulse_names())


def test_sample_writes_the_middles_of_the_samples(qeed):
    assert qeed("sample cosine --gate Y90 --duration 30ns --rate 1GS/s -o y.csv")[0] == 0
    table = np.genfromtxt("y.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["time_s"], (np.arange(30) + 0.5) * 1e-9)
    assert table["omega_y_Hz"].sum() * 1e-9 == pytest.approx(0.25)


def test_run_prints_p1(qeed):
    status, out, _ = qeed("run rabi --station sim_ideal --json --data-dir elsewhere")
    result = json.loads(out)
    assert (status, Path(result["run"]).parts[0]) == (0, "elsewhere")
    assert result["p1"]["q0"][::20] == [0, 1, 0]
    assert "29 more points" in qeed("run rabi --station sim_ideal")[1]


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ("- play: R1_pie", "s.yaml, line 2: play: unknown pulse 'R1_pie'. Did you mean 'R1_pi'"),
        ("- {gate: X90, fase: 1}", "line 2: unknown key.*Did you mean 'phase'"),
        ("- delay: 4 uV", "line 2: delay: '4 uV' is not a delay.*'4 us'"),
        ("- {gate: X90, amplitude: .nan}", "line 2: amplitude: nan .*finite"),
        ("- {gate: X180, amplitude: 9}", "channel .: at .*max_voltage of 250 mV. Use a weaker"),
        ("- {gate: X90, qubit: q7}", "line 2: .*no qubit 'q7'. Choose from: q0"),
        ("- {play: cosine, duration: 10 us}", "room for 20,000"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_the_awg_as_it_was(qeed, awg, steps, message):
    path = Path("station.yaml")
    path.write_text(
        path.read_text().replace("      channels:", "      memory: 20000\n      channels:")
    )
    before = awg.state()
    status, out, err = qeed(
        "upload --station station.yaml --start", write("s.yaml", f"steps:\n{steps}")
    )
    assert (status, out) == (2, "")
    assert re.search(message, err)
    assert "Traceback" not in err
    assert awg.state() == before


def test_too_little_memory_on_the_instrument_itself_changes_nothing(qeed):
    with ScpiServer(AWG5200Emulator(memory=5000)) as server:
        before = server.emulator.state()
        status, _, err = qeed(
            "upload rabi --station", edited_station("awg5208", (PLACEHOLDER, server.address))
        )
        assert (status, server.emulator.state()) == (2, before)
    assert "room for 5,000" in err


def test_stop_switches_off_even_if_the_store_and_a_pulse_file_are_damaged(qeed, awg):
    text = Path("station.yaml").read_text()
    write("station.yaml", re.sub(r"( +)max_voltage", r"\1gates: {X180: moved.yaml}\n\g<0>", text))
    Path("qeed-data/calibration/station").mkdir(parents=True)
    write("qeed-data/calibration/station/0001.yaml", "settings: [")
    assert "moved.yaml" in qeed("upload rabi --station station.yaml")[2]
    assert awg.outputs_on == {1, 2}
    assert qeed("stop --station station.yaml")[0] == 0
    assert (awg.running, awg.outputs_on) == (False, set())


def test_stop_leaves_the_settings_and_another_users_channel_alone(qeed, awg):
    for message in (
        'WLIS:WAV:NEW "theirs",2400',
        "OUTP1 0;:OUTP2 0;:AWGC:STOP;:CLOC:SRAT 2e9;:SOUR1:VOLT 0.1",
        'SOUR1:CASS:WAV "theirs";:SOUR3:CASS:WAV "theirs";:OUTP1 1;:OUTP3 1;:AWGC:RUN',
    ):
        awg.execute(message.encode())
    before = awg.state()
    assert (awg.running, before["outputs"]) == (True, {1, 3})
    assert qeed("stop --station station.yaml")[0] == 0
    assert awg.state() == {**before, "outputs": {3}}


def test_a_stop_that_fails_says_that_the_outputs_may_be_on(qeed, awg):
    write("station.yaml", Path("station.yaml").read_text().replace("max_voltage", "max_volt"))
    status, _, err = qeed("stop --station station.yaml")
    assert (status, awg.running) == (2, True)
    assert "may still be on" in err


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_being_killed_switches_the_outputs_off(qeed, monkeypatch, name):
    number, emulators = getattr(signal, name, signal.SIGTERM), []

    def killed(readout):
        emulators.append(readout.find_instrument("sim").emulator)
        assert emulators[0].outputs_on
        assert callable(signal.getsignal(number))
        signal.raise_signal(number)

    monkeypatch.setattr(SimulatedReadout, "fetch", killed)
    before = signal.signal(number, signal.SIG_DFL)
    try:
        assert qeed("run rabi --station sim_ideal")[0] == 130
        assert signal.getsignal(number) is signal.SIG_DFL
    finally:
        signal.signal(number, before)
    assert not emulators[0].outputs_on


@pytest.mark.parametrize(("failure", "status"), [(KeyboardInterrupt, 130), (OSError, 3)])
def test_outputs_that_could_not_be_switched_off_are_reported(qeed, monkeypatch, failure, status):
    def fail_and_lose_the_awg(readout):
        bench = readout.find_instrument("sim")
        bench._server.close()
        raise failure

    monkeypatch.setattr(SimulatedReadout, "fetch", fail_and_lose_the_awg)
    found, _, err = qeed("run rabi --station sim_ideal")
    assert found == status
    assert err.count("warning: awg's outputs may still be on") == 1


def test_nothing_listening_exits_with_3(qeed):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"TCPIP::127.0.0.1::{reserved.getsockname()[1]}::SOCKET"
        status, out, err = qeed(
            "upload rabi --json --station", edited_station("awg5208", (PLACEHOLDER, address))
        )
    assert (status, json.loads(out)["ok"]) == (3, False)
    assert address in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("upload rabi --station awg5208", "placeholder"),
        ("compile rabi --station awg5208 -o x.doc", ".csv, .h5"),
        ("run rabi --station nowhere.yaml", "sim_ideal"),
        ("sample R1_pi --rate 2.5 -o x.csv", "Did you mean '2.5 GS/s'"),
        ("sample R1_pi --rate 1e9 --drag 0.5 -o x.csv", "anharmonicity"),
        ("calibrate plato --station sim_ideal", "Did you mean 'plateau'"),
        ("fit plateau missing.csv", "cannot read missing.csv"),
        ("run rabi", "--station"),
    ],
)
def test_bad_arguments_exit_with_2(qeed, line, message):
    status, _, err = qeed(line)
    assert status == 2
    assert message in err
    assert not list(Path().iterdir())


def test_debug_shows_the_traceback(qeed):
    with pytest.raises(qeed_lab.InputError):
        qeed("sample nothing --rate 1e9 -o x.csv --debug")


def test_emulate_serves_an_upload_that_imports_no_jax():
    command = [*QEED, "emulate", "--station", "awg5208"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().split()[1]
            edited_station("awg5208", (PLACEHOLDER, address))
            code = (
                "import sys, qeed_lab.cli as cli;"
                "assert not cli.main('compile rabi --station sim_ideal -o x.h5'.split());"
                "assert not cli.main('upload rabi --station station.yaml --start'.split());"
                "assert 'jax' not in sys.modules"
            )
            subprocess.run([sys.executable, "-c", code], check=True)
            with socket.create_connection(("127.0.0.1", int(address.split("::")[2]))) as client:
                client.sendall(b"AWGC:RST?\n")
                assert client.recv(9) == b"2\n"
        finally:
            server.terminate()


def test_a_cp1252_console_takes_any_name():
    command = [*QEED, "sample", "R1_pi", "--rate", "1e9", "-o", "\u03a9.csv"]
    done = subprocess.run(
        command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
    )
    assert (done.returncode, done.stderr) == (0, b"")


def test_check_reports_a_good_instrument_and_leaves_nothing_behind(qeed, awg):
    status, out, _ = qeed("check --station station.yaml")
    assert (status, "read back: identical" in out, "model AWG5208" in out) == (0, True, True)
    assert not awg.outputs_on


def test_check_catches_an_instrument_that_stores_something_else(qeed, awg):
    execute = awg.execute
    awg.execute = lambda m: None if m.startswith(b"WLISt:WAVeform:DATA ") else execute(m)
    status, out, _ = qeed("check --station station.yaml")
    assert (status, "read back: FAILED" in out, "clean up: done" in out) == (3, True, True)
