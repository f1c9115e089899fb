"""The report's charts, read back from their SVG."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from leap_lte.evaluation.report.svg import SEQUENTIAL, Axis, Plot


def drawn(plot, colour):
    """The corners of the paths of one colour, in the axes' units by the labels of the ticks, and all the words."""
    image = ElementTree.fromstring(plot.chart("").image)
    texts = [(text, *map(float, re.findall(r"[\d.]+", text.get("transform"))[:2])) for text in image.findall("{*}text")]
    numbers = [(float(text.text), text.get("text-anchor"), x, y) for text, x, y in texts if text.text[-1].isdigit()]
    across = np.polyfit(*np.transpose([(x, value) for value, anchor, x, _ in numbers if anchor == "middle"]), 1)
    down = np.polyfit(*np.transpose([(y, value) for value, anchor, _, y in numbers if anchor == "end"]), 1)
    paths = "".join(path.get("d") for path in image.findall("{*}path") if path.get("stroke") == colour)
    x, y = np.array(re.findall(r"([\d.]+) ([\d.]+)", paths), float).T
    return np.polyval(across, x), np.polyval(down, y), [text.text for text, *_ in texts]


def test_a_line_lies_where_the_ticks_say_and_words_stay_words():
    x, y = [-3, 0, 2, 11], [0.25, np.nan, 0.5, -0.125]
    plot = Plot(Axis.around("<b>&x", x), Axis.around("y", y))
    plot.line(x, y, "red")
    across, down, words = drawn(plot, "red")
    assert across == pytest.approx([-3, 2, 11], abs=0.02)
    assert down == pytest.approx([0.25, 0.5, -0.125], abs=0.002)
    assert "<b>&x" in words


def test_a_long_line_is_thinned_but_keeps_its_peak():
    x, y = np.arange(100_000), np.zeros(100_000)
    y[54_321] = 7
    plot = Plot(Axis.around("x", x), Axis.around("y", y))
    plot.line(x, y, "red")
    across, down, _ = drawn(plot, "red")
    assert len(across) < 2000
    assert (across[down.argmax()], down.max()) == pytest.approx((54_321, 7), rel=0.005)


def test_points_take_the_colours_of_their_values():
    x, y, values = np.array([[0.0, 5, 9], [1, 3, 2], [10, 30, 20]])
    plot = Plot(Axis.around("x", x), Axis.around("y", y), Axis("key", 10, 30), to_scale=True)
    plot.points(x, y, values, SEQUENTIAL)
    for point, anchor in enumerate((0, -1, len(SEQUENTIAL) // 2)):
        across, down, _ = drawn(plot, f"#{SEQUENTIAL[anchor]}")
        assert (across[0], down[0]) == pytest.approx((x[point], y[point]), abs=0.03)


@pytest.mark.parametrize("values", [[], [0], [0.8, 0.8], [np.nan], [1, 1 + 1e-12], [-126, 24], [1e-7, 3e-7]])
def test_any_values_give_an_axis_with_a_few_ticks(values):
    axis = Axis.around("", values)
    assert 2 <= len({f"{tick:g}" for tick in axis.ticks()}) == len(axis.ticks()) <= 9
    assert ((axis.share(axis.ticks()) > -1e-6) & (axis.share(axis.ticks()) < 1 + 1e-6)).all()
