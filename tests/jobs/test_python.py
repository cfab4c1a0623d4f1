"""The package as a notebook uses it, and on other people's machines."""

import signal
import subprocess
import sys
import threading
from pathlib import Path

import control
import nbclient
import nbformat
import pandas as pd
import pytest

import safectl_lite as sl
from safectl_lite.jobs.command_line import command_line
from safectl_lite.qcqp import backends
from tests.support.plants import GAIN


def test_dataframe_keywords_and_command_agree(command, log_file):
    result = sl.tune(pd.read_csv(log_file), kp=0.1, ki=0.02, max_sensitivity=1.4)
    printed = command("tune", log_file, "--kp", 0.1, "--ki", 0.02, "--max-sensitivity", 1.4)[1]
    assert printed.startswith(str(result).split("Log:")[0])
    assert [result.controller.kp, result.controller.ki, result.controller.kd] == [*result.controller.rho, 0]
    with pytest.raises(sl.SafectlError, match="Use loop_dt"):
        sl.tune(log_file, loopdt=1)


def test_model_log_and_result_show_themselves(model, result, log_file, tmp_path):
    assert control.dcgain(model.to_control()) == pytest.approx(GAIN, rel=0.02)
    assert (model.lags[0], model.equivalent_delay) == pytest.approx((7.5, 1.5), rel=0.1)
    assert all(shown.plot().axes[0].child_axes[0].lines for shown in (model, sl.read_log(log_file)))
    result.save(tmp_path / "report.html")
    assert "<svg" in (tmp_path / "report.html").read_text()


def test_example_notebook_runs(tmp_path):
    notebook = nbformat.read(Path(__file__).parents[2] / "examples" / "tune_and_verify.ipynb", 4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": str(tmp_path)}}).execute()
    assert notebook.cells[-1].outputs[0].text.startswith("Confirmed")


def test_osqp_never_solves_in_two_threads_at_once(result):
    """It swaps the handler of Ctrl-C while it solves, and two solves would put back the wrong one."""
    problem, handler = result.problem(), signal.getsignal(signal.SIGINT)
    sl.solve(problem)
    with backends._solving[0]:
        (thread := threading.Thread(target=sl.solve, args=(problem,))).start()
        thread.join(0.2)
        assert thread.is_alive()
    thread.join()
    assert signal.getsignal(signal.SIGINT) is handler


def test_commands_are_quoted_for_windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line(["tune", r"C:\my logs\a.csv", "it's"]) == r'''safectl-lite tune "C:\my logs\a.csv" "it's"'''


def test_no_file_is_opened_without_an_encoding(log_file, tmp_path):
    words = ["-m", "safectl_lite", "tune", log_file, "--kp", "0.1", "--ki", "0.02", "--out", tmp_path, "--no-report"]
    done = subprocess.run([sys.executable, "-X", "warn_default_encoding", *words], capture_output=True, text=True)
    assert done.returncode == 0
    assert not [line for line in done.stderr.splitlines() if "EncodingWarning" in line and "safectl_lite" in line]
