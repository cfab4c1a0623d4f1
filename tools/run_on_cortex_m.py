"""Run the exported controller and solver on an emulated Cortex-M4, compare with Python, and measure them."""

import re
import shutil
import struct
import subprocess
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import safectl_lite as sl
from safectl_lite.solver_comparison.examples import pid_problem

HERE = Path(__file__).with_name("cortex_m")
TOOLS = ("arm-none-eabi-gcc", "qemu-system-arm")
_BUILD = """arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -mfpu=fpv4-sp-d16 -mfloat-abi=hard -O2 -ffunction-sections
-fdata-sections -Wl,--gc-sections -nostartfiles --specs=nano.specs"""
_EMULATE = """qemu-system-arm -machine mps2-an386 -nic none -display none -monitor none -serial none -icount shift=0
-semihosting-config enable=on,target=native -kernel"""


@dataclass(frozen=True)
class Measurement:
    """Sizes are in bytes, with the library code that is pulled in. `error` is relative to Python's answer."""

    what: str
    flash: int
    ram: int
    stack: int
    instructions: float
    double_helpers: int
    error: float
    allowed_error: float


def _call(*command: object) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=200)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
    return done.stdout + done.stderr


def _link(folder: Path, *extra: object) -> Path:
    sources = sorted(folder.glob("*.c"))
    _call(*_BUILD.split(), "-T", HERE / "board.ld", "-I", folder, *sources, *extra, "-lm", "-o", folder / "image.elf")
    return folder / "image.elf"


def _footprint(folder: Path, entry: str, *others: str) -> tuple[int, int, int]:
    """Flash, static RAM and the number of double-precision helpers, for these functions alone."""
    image = _link(folder, f"-Wl,-e,{entry}", *(f"-Wl,-u,{symbol}" for symbol in others))
    text, data, bss = map(int, _call("arm-none-eabi-size", image).splitlines()[1].split()[:3])
    return text + data, data + bss, len(re.findall(r"__aeabi_(?:d\w+|\w+2d)\b", _call("arm-none-eabi-nm", image)))


def _emulate(folder: Path, program: str) -> dict[str, list[float]]:
    reported = defaultdict(list)
    output = _call(*_EMULATE.split(), _link(folder, HERE / program, "-Wl,-e,reset"))
    for label, bits in re.findall(r"^(\w+) ([0-9a-f]{16})$", output, re.MULTILINE):
        reported[label].append(struct.unpack(">d", bytes.fromhex(bits))[0])
    return reported


def measure_controller(folder: Path, real: str) -> Measurement:
    """A PID with a baseline and limits. The limits are tested in every step, and never reached."""
    controller, baseline = (sl.Controller.pid(kp, 0.8, 0.35, dt=0.02, tf=0.07) for kp in (2.3, 1.1))
    sl.export_controller(controller, folder, name="loop", real=real, limits=(-500, 500), baseline=baseline)
    errors = np.random.default_rng(0).integers(-2048, 2048, 2000) / 1024
    (folder / "inputs.h").write_text(f"static const {real} errors[] = {{{', '.join(map(str, errors))}}};\n")
    flash, ram, helpers = _footprint(folder, "loop_step", "loop_init", "loop_select")
    got, expected = _emulate(folder, "run_controller.c"), lfilter(controller.num, controller.den, errors)
    error = np.abs(got["output"] - expected).max() / np.abs(expected).max()
    figures = flash, ram + int(got["state"][0]), int(got["stack"][0]), got["instructions"][0], helpers
    return Measurement(f"PID step, {real}", *figures, error, 1e-5 if real == "float" else 1e-11)


def measure_solver(folder: Path, real: str) -> Measurement:
    """A PID with the default scenario count. The error is in worst regret, over the baseline's cost."""
    problem = pid_problem()
    sl.export_problem(problem, folder, name="loop", real=real, solver=True)
    flash, ram, helpers = _footprint(folder, "loop_solve", "loop_worst_regret")
    got = _emulate(folder, "run_solver.c")
    cost = pid_problem(regret=False).values(problem.baseline).mean()
    error = abs(problem.values(got["rho"]).max() - sl.solve(problem).beta) / cost if got["status"] == [0] else np.inf
    figures = flash, ram, int(got["stack"][0]), got["instructions"][0], helpers
    return Measurement(
        f"PID solver, {problem.count} scenarios, {real}", *figures, error, 1e-3 if real == "float" else 1e-6
    )


def main() -> int:
    if missing := [tool for tool in TOOLS if not shutil.which(tool)]:
        print(f"{missing[0]} is missing. Install gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm.")
        return 2
    print("| code | flash (B) | RAM (B) | stack (B) | instructions | double helpers | error against Python |")
    print("| --- " * 7 + "|")
    agreed = True
    for measure in (measure_controller, measure_solver):
        for real in ("float", "double"):
            with tempfile.TemporaryDirectory() as folder:
                found = measure(Path(folder), real)
            counts = found.flash, found.ram, found.stack, found.instructions, found.double_helpers
            print(f"| {found.what} | {' | '.join(f'{count:,.0f}' for count in counts)} | {found.error:.0e} |")
            agreed &= found.error <= found.allowed_error
    return 0 if agreed else 1


if __name__ == "__main__":
    raise SystemExit(main())
