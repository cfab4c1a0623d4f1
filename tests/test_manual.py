"""The manual's examples run as written, and the wheel holds all that they need."""

import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from safectl_lite.cli.main import main
from safectl_lite.jobs.options import ALL, flag
from tests.support.c_code import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert main(["demo", "--out", str(folder)]) == 0
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if "```" in page.read_text()], ids=lambda page: page.name)
def test_examples_run(page, command, demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(demo, "demo")
    names, ran = {}, 0
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL):
        if language == "python":
            exec(code, names)
        elif language in ("toml", "c"):
            Path("loops.toml" if language == "toml" else "main.c").write_text(code)
        for line in code.replace("\\\n", "").splitlines() if language == "sh" else []:
            words = shlex.split(line, comments=True)
            if words[0] == "safectl-lite" and words[1] != "bench":
                status, printed, errors = command(*words[1:])
                assert status == 0, errors
                assert words[1] != "tune" or printed.startswith("Improved"), line
                ran += 1
            elif words[0] in ("cc", "make"):
                run("sh", "-c", line)
        ran += language == "python"
    assert ran


def test_readme_shows_what_its_command_prints(command, demo):
    printed = command("tune", demo / "simulated_klippy.log", "--loop", "heater_bed")[1]
    shown = re.search(r"```text\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    numbers = r"\d+(?:\.\d+)?"
    for line in filter(None, shown.splitlines()):
        pattern = rf"({numbers})".join(
            re.escape(part).replace(r"\ ", " *") for part in re.split(numbers, " ".join(line.split()))
        )
        found = re.search(pattern, printed)
        assert list(map(float, found.groups())) == pytest.approx(list(map(float, re.findall(numbers, line))), rel=0.05)


def test_every_option_is_in_the_command_reference():
    page = (ROOT / "docs" / "command.md").read_text()
    assert [name for name in ALL if not re.search(rf"{flag(name)}\b", page)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_wheel_holds_every_file_of_the_package(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "safectl_lite", source / "safectl_lite", ignore=shutil.ignore_patterns("__pycache__"))
    expected = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        assert expected <= set(wheel.namelist())
    assert {"safectl_lite/py.typed", "safectl_lite/report/templates/report.html.jinja"} <= expected
