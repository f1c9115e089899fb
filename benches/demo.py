"""The README's table and picture, from the demo's simulated uploads."""

import leap_lte
import numpy as np
from leap_lte.cli.demo import assess_demo
from leap_lte.evaluation.report.charts import COLOURS
from matplotlib.figure import Figure

from .common import ROOT, print_table


def main() -> None:
    simulated = assess_demo(125, leap_lte.Settings(), lambda _: None)[-1].simulated
    assert simulated is not None
    [schemes] = simulated.schemes.values()
    today = schemes.pop("today")
    rows = [
        [scheme.name, *(f"{x:.2f}" for x in scheme.figures_mbps / today.figures_mbps)] for scheme in schemes.values()
    ]
    print_table("Throughput over today's", ["Setting", "Geometric mean", "Median", "5th percentile"], rows)

    figure, ranks = Figure(figsize=(5.6, 3.7), layout="constrained"), np.arange(5, 96, 2.5)
    axes, before = figure.subplots(), np.percentile(np.concatenate(today.upload_mbps), ranks)
    for scheme, colour in zip(schemes.values(), COLOURS, strict=True):
        axes.plot(ranks, np.percentile(np.concatenate(scheme.upload_mbps), ranks) / before, colour, label=scheme.name)
    axes.axhline(1, color="black", linewidth=0.8)
    axes.set(xlabel="Percentile of uploads (the cell edge is on the left)", ylabel="Throughput over today's")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, fontsize=8.5)
    figure.savefig(ROOT / "docs/throughput.png", dpi=150, metadata={"Software": None})


if __name__ == "__main__":
    main()
