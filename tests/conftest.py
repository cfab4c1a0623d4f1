import os
import shutil

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test workers already fill the cores

import pytest
from playwright.sync_api import sync_playwright

import safectl_lite as sl
from safectl_lite.cli.main import main
from tests.support import plants
from tests.support.c_code import require


@pytest.fixture(scope="session")
def model():
    return sl.identify(plants.logged(plants.prbs(800, 8)))


@pytest.fixture(scope="session")
def result(model):
    return sl.tune(model, sl.Controller.pid(0.15, 0.02, 0.05, dt=plants.DT))


@pytest.fixture
def log_file(tmp_path):
    path = tmp_path / "test.csv"
    path.write_text(plants.as_csv(plants.logged(plants.prbs(400, 8))))
    return path


@pytest.fixture
def command(capsys):
    """Runs the command line, and gives (status, standard output, standard error)."""

    def run(*words):
        try:
            status = main(list(map(str, words)))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def browser():
    require(shutil.which("chromium"), "Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))
