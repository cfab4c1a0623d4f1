"""How soon the page's picture follows its slider, on the demo, in Chromium."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from playwright.sync_api import sync_playwright

from .running import print_table

_MOVE = """async (place) => {
    const slider = document.getElementById("slider"), replay = document.getElementById("replay");
    const before = replay.dataset.stop, began = performance.now();
    slider.value = place;
    slider.dispatchEvent(new Event("input"));
    do await new Promise(requestAnimationFrame); while (replay.dataset.stop === before);
    await new Promise(requestAnimationFrame);
    return performance.now() - began;
}"""
_REDRAW = """async () => {
    const replay = document.getElementById("replay"), began = performance.now();
    await Plotly.redraw(replay);
    await new Promise(requestAnimationFrame);
    return performance.now() - began;
}"""


@contextmanager
def served(**environment: str) -> Iterator[str]:
    """The link of a `safectl-lite ui`, which is then ended as by Ctrl-C."""
    command = [sys.executable, "-m", "safectl_lite", "ui", "--no-browser"]

    def hear_ctrl_c() -> None:  # which a job in the background inherits as ignored
        signal.signal(signal.SIGINT, signal.default_int_handler)

    options = {"stdout": subprocess.PIPE, "env": os.environ | environment, "preexec_fn": hear_ctrl_c}
    with subprocess.Popen(command, text=True, **options) as server:
        try:
            yield re.findall(r"http\S+", server.stdout.readline())[0]
        finally:
            server.send_signal(signal.SIGINT)


def main() -> None:
    with served() as link, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(link)
        page.wait_for_selector("body[data-ready]")
        began = time.perf_counter()
        page.click("#demo")
        page.wait_for_selector("#replay[data-stop]", timeout=120_000)
        first = time.perf_counter() - began
        page.wait_for_selector("#slider[data-ready]", timeout=120_000)
        ready = time.perf_counter() - began
        times = np.array([(page.evaluate(_MOVE, place % 9), page.evaluate(_REDRAW)) for place in range(45)])
    (move, redraw), slowest = np.median(times, axis=0), times[:, 0].max()
    header = ["first answer", "all positions checked", "a move, median", "slowest", "over redrawing the plot alone"]
    print_table(
        header, [[f"{first:.1f} s", f"{ready:.1f} s", f"{move:.0f} ms", f"{slowest:.0f} ms", f"{move / redraw:.1f}"]]
    )


if __name__ == "__main__":
    main()
