import json
import re
import shlex

import numpy as np
import pytest

import safectl_lite as sl
from safectl_lite.jobs import job
from tests.support.plants import DT, GAIN, as_csv, lag, logged, prbs

PI = ["--kp", "0.1", "--ki", "0.02"]


@pytest.fixture
def tuned(command):
    def run(*words):
        status, printed, errors = command("tune", *words, "--json")
        assert status == 0, errors
        return json.loads(printed)

    return run


def test_tune_writes_four_files_and_prints_the_document(tuned, log_file, tmp_path):
    document = tuned(log_file, *PI, "--out", tmp_path / "out")
    assert sorted(file.name for file in (tmp_path / "out").iterdir()) == [
        "controller.c",
        "controller.h",
        "report.html",
        "result.json",
    ]
    assert document == json.loads((tmp_path / "out" / "result.json").read_text())
    assert (document["format_version"], document["verdict"], document["baseline"]["rho"]) == (
        1,
        "improved",
        [0.1, 0.02],
    )
    assert document["model"]["gain"] == pytest.approx(GAIN, rel=0.02)
    assert len(document["log"]["sha256"]) == 64


def test_negative_values_parse(tuned, tmp_path):
    (tmp_path / "log.csv").write_text(as_csv(logged(prbs(400, 8), lag(gain=-500), 5)))
    document = tuned(tmp_path / "log.csv", "--kp", "-2e-4", "--ki", "-.00005", "--limits", "-inf", "-1e-3")
    assert (document["baseline"]["rho"], document["settings"]["limits"]) == ([-2e-4, -5e-5], [None, -1e-3])


@pytest.mark.parametrize(
    "form",
    [
        "--kc 0.1 --ti 5",
        "--fir 0.11 -0.1 --integrator",
        "--fir 0.11,-0.1 --integrator",
        "--rho 0.1 0.01 --basis 1 1/1,-1",
    ],
)
def test_baseline_forms_give_the_same_controller(tuned, log_file, form):
    expected, document = tuned(log_file, *PI, "--tau", 3), tuned(log_file, *form.split(), "--tau", 3)
    assert document["baseline"]["num"] == pytest.approx(expected["baseline"]["num"])
    assert document["controller"]["num"] == pytest.approx(expected["controller"]["num"], rel=1e-4)


def test_reference_forms_and_the_printed_choice(command, tuned, log_file):
    assert tuned(log_file, *PI, "--omega", 0.4, "--damping", 0.8, "--delay", 1)["reference"]["num"] == pytest.approx(
        sl.second_order(0.4, 0.8, delay=1, dt=DT).num
    )
    assert tuned(log_file, *PI, "--reference", "0,0,0,0.2/1,-0.8")["reference"]["den"] == [1, -0.8]
    choice = re.search(r"--tau \S+ --delay \S+", command("tune", log_file, *PI)[1])[0].split()
    for flags in (choice, choice[:2], choice[2:]):
        assert tuned(log_file, *PI, *flags)["controller"] == tuned(log_file, *PI)["controller"]


def test_export_and_retune_need_no_log(command, tuned, log_file, tmp_path):
    first = tuned(log_file, *PI, "--tau", 3, "--limits", 0, 100, "--out", tmp_path)
    log_file.unlink()
    assert tuned(tmp_path / "result.json") == first
    assert tuned(tmp_path / "result.json", "--tau", 6)["controller"]["rho"][0] < first["controller"]["rho"][0]
    assert command("export", tmp_path / "result.json", "--out", tmp_path / "c", "--solver")[0] == 0
    assert (tmp_path / "c" / "controller.c").read_text() == (tmp_path / "controller.c").read_text()
    assert sl.load_problem(tmp_path / "c" / "controller_problem.npz").count == first["settings"]["scenarios"]


def test_inspect_suggests_a_pi_that_tune_accepts(command, tuned, log_file):
    status, printed, _ = command("inspect", log_file)
    assert status == 0
    assert re.search(
        r"400 rows every 0.5 s.*gain 2\.\d+ \(99% interval.*delay 1.5 s, settling time.*fit", printed, re.DOTALL
    )
    assert (
        tuned(log_file, *re.search(r"--kp\s+\S+\s+--ki\s+[\d.]+\d", printed)[0].split())["before"]["peak_sensitivity"]
        < 1.6
    )
    assert json.loads(command("inspect", log_file, "--json")[1])["log"]["rows"] == 400


def test_demo_prints_the_command_that_repeats_it(command, tmp_path):
    folder = tmp_path / "it's $HOME"
    status, printed, _ = command("demo", "--out", folder)
    assert (status, "simulated" in printed, "Improved" in printed) == (0, True, True)
    first = (folder / "result.json").read_bytes()
    (folder / "result.json").unlink()
    assert command(*shlex.split(printed.splitlines()[-1])[1:])[0] == 0
    assert (folder / "result.json").read_bytes() == first


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "gains now in the loop"),
        ("--kp 0,1", "decimal point"),
        ("--kp nan", "finite"),
        ("--ki 1", "needs --kp"),
        ("--kp 1 --ti 3", "does not go with"),
        ("--kc 1 --ti 0", "above zero"),
        ("--kp -0.1 --ki -0.02", "unstable"),
        ("--kp 0.1 --tau 0", "above zero"),
        ("--kp 0.1 --reference a/b", "NUM/DEN"),
        ("--kp 0.1 --name 1a", "cannot prefix"),
        ("--kp 0.1 --limits 5", "lowest, highest"),
        ("--kp 0.1 --solver", "--out"),
        ("--kp 0.1 --output pv", "The columns are"),
        ("--kp 0.1 --method best", "invalid choice"),
    ],
)
def test_unusable_input_exits_with_2_and_one_message(command, log_file, flags, cause):
    status, printed, errors = command("tune", log_file, *flags.split())
    assert (status, printed) == (2, "")
    assert cause in errors.splitlines()[-1]


def test_users_files_survive(command, log_file, tmp_path):
    (tmp_path / "controller.c").write_text("mine")
    assert command("tune", log_file, *PI, "--out", tmp_path)[0] == 2
    assert sorted(file.name for file in tmp_path.iterdir()) == ["controller.c", "test.csv"]
    assert (tmp_path / "controller.c").read_text() == "mine"


def test_our_own_fault_exits_with_1_and_no_traceback(command, log_file, monkeypatch):
    monkeypatch.delenv("SAFECTL_DEBUG", raising=False)
    monkeypatch.setattr(job, "fit", lambda *_: np.ones(1)[2])
    status, _, errors = command("inspect", log_file)
    assert (status, errors.count("\n")) == (1, 1)
