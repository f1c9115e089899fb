"""Lines, bars and coloured points on labelled axes, as SVG.

Matplotlib takes longer to load and to draw seven charts than a network of 10,000 cells takes to score.
"""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from ..._typing import Floats

#: In half pixels, so that whole numbers place things finely enough.
WIDTH, HEIGHT = 1120, 740
_LEFT, _TOP, _BOTTOM, _RIGHT, _RIGHT_BESIDE_KEY = 125, 25, 635, 1080, 925
_COLOUR_STEPS = 49
#: Points that share a square this wide are drawn as one, of their mean value.
_LEAST_POINT = 4

#: Colour scales by evenly spaced anchors: viridis, and ColorBrewer's RdBu.
SEQUENTIAL: Sequence[str] = ("440154", "472d7b", "3b528b", "2c728e", "21918c", "28ae80", "5ec962", "addc30", "fde725")
DIVERGING = (
    "67001f",
    "b2182b",
    "d6604d",
    "f4a582",
    "fddbc7",
    "f7f7f7",
    "d1e5f0",
    "92c5de",
    "4393c3",
    "2166ac",
    "053061",
)


@dataclass(frozen=True)
class Chart:
    image: bytes
    description: str
    media_type: str = "image/svg+xml"

    @property
    def uri(self) -> str:
        return f"data:{self.media_type};base64,{base64.b64encode(self.image).decode()}"


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    logarithmic: bool = False

    @classmethod
    def around(cls, label: str, *values: ArrayLike, low: float | None = None) -> "Axis":
        """With a little room either side of the finite `values`."""
        every = np.concatenate([np.ravel(np.asarray(some, np.float64)) for some in values])
        finite = every[np.isfinite(every)]
        least, most = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
        room = 0.05 * (most - least if most - least > 1e-6 * abs(most) else abs(most) or 1)
        return cls(label, least - room if low is None else low, most + room)

    def share(self, values: ArrayLike) -> Floats:
        """From 0 at the low end to 1 at the high."""
        scale = np.log if self.logarithmic else np.positive
        shares: Floats = (scale(np.asarray(values, np.float64)) - scale(self.low)) / (
            scale(self.high) - scale(self.low)
        )
        return shares

    def ticks(self) -> Floats:
        """At most nine round numbers."""
        if self.logarithmic:
            decades = 10.0 ** np.arange(np.floor(np.log10(self.low)), np.log10(self.high))
            ticks = np.outer(decades, [1, 2, 5] if len(decades) < 4 else [1]).ravel()
            return ticks[(self.low <= ticks) & (ticks <= self.high)]
        steps = 10 ** np.floor(np.log10(least := (self.high - self.low) / 8)) * np.array([1, 2, 5, 10])
        step = steps[steps >= least][0]
        # Adding zero turns -0 into 0.
        return np.asarray(np.arange(np.ceil(self.low / step), np.floor(self.high / step + 1e-9) + 1) * step + 0.0)


def _text(x: float, y: float, words: str, anchor: str = "middle", *, upright: bool = False, size: int = 26) -> str:
    place = f'transform="translate({x:.0f} {y:.0f}){" rotate(-90)" if upright else ""}"'
    return f'<text {place} dy=".35em" text-anchor="{anchor}" font-size="{size}">{escape(words)}</text>'


def _stroke(path: str, colour: str, width: float, *, dashed: bool = False, cap: str = "butt") -> str:
    dashes = ' stroke-dasharray="14 8"' if dashed else ""
    return f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width:g}" stroke-linecap="{cap}"{dashes}/>'


def _dots(places: Floats, colour: str, diameter: float) -> str:
    return _stroke(
        "".join(f"M{x} {y}h0" for x, y in places.round().astype(int).tolist()), colour, diameter, cap="round"
    )


def _colours(anchors: Sequence[str]) -> list[str]:
    channels = np.array([list(bytes.fromhex(anchor)) for anchor in anchors]).T
    at = np.linspace(0, len(anchors) - 1, _COLOUR_STEPS)
    mixed = np.column_stack([np.interp(at, np.arange(len(anchors)), channel) for channel in channels])
    return ["#" + bytes(colour).hex() for colour in mixed.round().astype(int).tolist()]


class Plot:
    """`key` is the axis of the points' colours. With `to_scale`, one axis is widened until both have the same scale."""

    def __init__(self, x: Axis, y: Axis, key: Axis | None = None, *, to_scale: bool = False) -> None:
        self._right = _RIGHT if key is None else _RIGHT_BESIDE_KEY
        if to_scale:
            lengths = (self._right - _LEFT, _BOTTOM - _TOP)
            half = max((x.high - x.low) / lengths[0], (y.high - y.low) / lengths[1]) / 2
            x, y = (
                Axis(axis.label, (axis.low + axis.high) / 2 - half * length, (axis.low + axis.high) / 2 + half * length)
                for axis, length in zip((x, y), lengths, strict=True)
            )
        self.x, self.y, self._key = x, y, key
        self._marks: list[str] = []
        self._legend: list[tuple[str, str, bool]] = []
        self._covered = [np.empty((0, 2))]

    def _across(self, x: ArrayLike) -> Floats:
        return _LEFT + (self._right - _LEFT) * self.x.share(x)

    def _places(self, x: ArrayLike, y: ArrayLike) -> Floats:
        return np.column_stack([self._across(x), _height(self.y, y)])

    def line(
        self, x: ArrayLike, y: ArrayLike, colour: str, label: str = "", *, dashed: bool = False, dots: bool = False
    ) -> None:
        """`x` must not fall. Of the points in one column of the image, only the highest and lowest are kept."""
        places = self._places(x, y)
        places = places[np.isfinite(places).all(axis=1)]
        if len(places) > 2 * WIDTH:
            columns, starts = np.unique(places[:, 0].round(), return_index=True)
            ends = [extreme.reduceat(places[:, 1], starts) for extreme in (np.maximum, np.minimum)]
            places = np.column_stack([np.repeat(columns, 2), np.column_stack(ends).ravel()])
        if len(places):
            corners = dict.fromkeys(f"{across:.0f} {down:.1f}" for across, down in places.tolist())
            self._marks.append(_stroke("M" + " ".join(corners), colour, 4 if label else 2, dashed=dashed))
            self._marks += [_dots(places, colour, 13)] if dots else []
            self._covered.append(np.linspace(places[0], places[-1], 100) if len(places) == 2 else places)
        self._legend += [(label, colour, dashed)] if label else []

    def bars(self, edges: Floats, heights: ArrayLike, colour: str) -> None:
        tops, rights = self._places(edges[:-1], heights), self._across(edges[1:])
        outline = "".join(f"V{top:.0f}H{right:.0f}" for top, right in zip(tops[:, 1], rights, strict=True))
        self._marks.append(f'<path d="M{tops[0, 0]:.0f} {_BOTTOM}{outline}V{_BOTTOM}z" fill="{colour}"/>')
        self._covered.append(tops)

    def points(self, x: Floats, y: Floats, values: Floats, anchors: Sequence[str]) -> None:
        """Coloured by `values` along the key. They shrink as they grow in number."""
        assert self._key
        places, colours = self._places(x, y), _colours(anchors)
        diameter = float(np.clip(np.sqrt(400_000 / max(len(x), 1)), _LEAST_POINT + 1, 19).round())
        squares = np.unique((places // _LEAST_POINT * (HEIGHT, 1)).sum(axis=1), return_inverse=True)[1]
        across, down, means = (np.bincount(squares, each) / np.bincount(squares) for each in (*places.T, values))
        places, steps = (
            np.column_stack([across, down]),
            (self._key.share(means).clip(0, 1) * (len(colours) - 1)).round(),
        )
        if diameter > 2 * _LEAST_POINT:
            self._marks.append(_dots(places, "#555", diameter + 2))
        self._marks += [_dots(places[steps == step], colours[int(step)], diameter) for step in np.unique(steps)]

        left, edges = self._right + 25, np.linspace(_BOTTOM, _TOP, len(colours) + 1)
        for colour, bottom in zip(colours, edges, strict=False):
            self._marks.append(_stroke(f"M{left + 14} {bottom:.0f}V{_TOP}", colour, 28))
        self._marks += [_text(left + 36, float(_height(self._key, at)), f"{at:g}", "start") for at in self._key.ticks()]
        self._marks.append(_text(WIDTH - 22, (_TOP + _BOTTOM) / 2, self._key.label, upright=True))

    def _frame(self) -> list[str]:
        columns, rows = (zip(ticks := self.x.ticks(), self._across(ticks), strict=True)), self.y.ticks()
        parts = []
        for tick, at in columns:
            parts += [_stroke(f"M{at:.0f} {_TOP}V{_BOTTOM}", "#e6e6e6", 2), _text(at, _BOTTOM + 28, f"{tick:g}")]
        for tick, at in zip(rows, _height(self.y, rows), strict=True):
            parts += [
                _stroke(f"M{_LEFT} {at:.0f}H{self._right}", "#e6e6e6", 2),
                _text(_LEFT - 12, at, f"{tick:g}", "end"),
            ]
        return [
            *parts,
            _stroke(f"M{_LEFT} {_TOP}V{_BOTTOM}H{self._right}", "black", 2),
            _text((_LEFT + self._right) / 2, _BOTTOM + 75, self.x.label),
            _text(22, (_TOP + _BOTTOM) / 2, self.y.label, upright=True),
        ]

    def _legend_where_emptiest(self) -> list[str]:
        if not self._legend:
            return []
        size = np.array([70 + 12.5 * max(len(label) for label, *_ in self._legend), 34 * len(self._legend)])
        tops = np.linspace(_TOP, _BOTTOM - 10 - size[1], 7)[[0, 6, 1, 5, 2, 4, 3]]
        corners = [(x, y) for y in tops for x in (_LEFT + 20, self._right - size[0])]
        covered = np.concatenate(self._covered)
        left, top = min(corners, key=lambda at: ((covered >= at) & (covered <= at + size)).all(axis=1).sum())
        parts = []
        for row, (label, colour, dashed) in enumerate(self._legend):
            at = top + 34 * (row + 0.5)
            parts += [_stroke(f"M{left:.0f} {at:.0f}h50", colour, 4, dashed=dashed)]
            parts += [_text(left + 62, at, label, "start", size=23)]
        return parts

    def chart(self, description: str) -> Chart:
        size = f'width="{WIDTH}" height="{HEIGHT}" viewBox="0 0 {WIDTH} {HEIGHT}"'
        body = "".join([*self._frame(), *self._marks, *self._legend_where_emptiest()])
        style = 'font-family="system-ui,sans-serif" stroke-linejoin="round"'
        return Chart(f'<svg xmlns="http://www.w3.org/2000/svg" {size} {style}>{body}</svg>'.encode(), description)


def _height(axis: Axis, values: ArrayLike) -> Floats:
    return _BOTTOM - (_BOTTOM - _TOP) * axis.share(values)
