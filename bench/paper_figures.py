"""The figures of bench.paper."""

import numpy as np
from matplotlib.figure import Figure

import safectl_lite as sl
from safectl_lite.solver_comparison.output import marked_png

from .plants import Array


def gain_curves(gains: Array, curves: dict[tuple[int, float | None], tuple[Array, sl.Solution]]) -> bytes:
    figure = Figure(figsize=(12, 6), layout="constrained")
    for axes, ((rows, baseline), (values, solution)) in zip(figure.subplots(2, 4).flat, curves.items(), strict=True):
        worst = values.max(axis=1)
        axes.fill_between(gains, values.min(axis=1), worst, color="#c9d9ec", label="all scenarios")
        axes.plot(gains, worst, color="#0b62b4", label="the worst")
        axes.plot(solution.rho, [solution.beta], "o", color="#b42318", label="chosen gain")
        axes.axvline(0.5, color="k", linestyle=":", label="ideal gain")
        title = f"N = {rows}, " + ("no baseline" if baseline is None else f"baseline {baseline}")
        axes.set(title=f"{title}: K = {solution.rho[0]:.2f}", xlabel="gain K", ylabel="regret" if baseline else "cost")
        axes.title.set_fontsize(10)
        axes.margins(x=0)
        if baseline:
            axes.axhline(0, color="#687180", linewidth=0.8)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle("First example (simulated): the run nearest the medians")
    return marked_png(figure, 90)


def box_plots(scores: dict[int, dict[str, Array]], baseline: tuple[float, float]) -> bytes:
    figure = Figure(figsize=(12, 7), layout="constrained")
    for measure, row in enumerate(figure.subplots(2, len(scores), sharex=True, sharey=True)):
        for axes, (rows, boxes) in zip(row, scores.items(), strict=True):
            axes.boxplot([np.maximum(values[:, measure], 0) for values in boxes.values()], flierprops={"markersize": 3})
            axes.axhline(baseline[measure], color="#b42318", linestyle="--", linewidth=1, label="baseline")
            axes.set(title=f"N = {rows}" if measure == 0 else "", ylim=(-0.03, 1.02))
            axes.grid(axis="y", color="#e4e6ea")
        row[0].set_ylabel(("$F_W$, on the true cost", "$F_C$, on the approximate cost")[measure])
    for axes in row:
        axes.set_xticks(range(1, len(boxes) + 1), list(boxes), rotation=30, ha="right")
    row[-1].legend(loc="lower right", frameon=False)
    figure.suptitle("Second example (simulated). Higher is better; values below 0 are drawn at 0")
    return marked_png(figure, 90)
