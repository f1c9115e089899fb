"""Charts by Matplotlib, which can lay out an axis of dates."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..evaluation.report.svg import Chart


def new_axes(x_label: str, y_label: str) -> Axes:
    axes = Figure(figsize=(5.6, 3.7), layout="constrained").subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return axes


def as_chart(axes: Axes, description: str) -> Chart:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize=8.5)
    image = io.BytesIO()
    axes.figure.savefig(image, format="png", dpi=150, metadata={"Software": None})  # type: ignore[union-attr]
    return Chart(image.getvalue(), description, "image/png")
