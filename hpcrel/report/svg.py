"""Figures as SVG. A plotting library would take longer to import than most runs take to finish."""

from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import ArrayLike

from hpcrel.base.arrays import Floats
from hpcrel.base.text import printable
from hpcrel.report.axes import Axis
from hpcrel.report.elements import Bars, Chart, FieldMap, Figure, Heatmap, Series, number

WIDTH, HEIGHT = 560, 350
LEFT, RIGHT, TOP, BOTTOM = 78, WIDTH - 20, 44, HEIGHT - 52
INK, GRID = "#222222", "#e4e4e4"
# The palette of Okabe and Ito, which stays distinct under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
DASHES = ("none", "7 3", "2 3")
SHADES = np.array([(255, 247, 214), (120, 198, 190), (38, 110, 170), (16, 32, 92)])
SHADE_STEPS = 40
LETTER_WIDTH = 6.8
SHOWN_BARS, SHOWN_CELLS, SHOWN_POINTS = 15, 64, 2000


class _Canvas:
    def __init__(self, title: str) -> None:
        self.root = ElementTree.Element("svg", xmlns="http://www.w3.org/2000/svg", role="img")
        self.root.attrib |= {"font-family": "system-ui, sans-serif", "font-size": "12"}
        self.add("title").text = printable(title)
        self.add("rect", width="100%", height="100%", fill="white")
        self.text(12, 22, title, 62, "start", font_size=14, font_weight="bold")

    def add(self, tag: str, **attributes: Any) -> ElementTree.Element:
        written = {
            key.replace("_", "-"): f"{value:.1f}" if isinstance(value, float) else str(value)
            for key, value in attributes.items()
        }
        return ElementTree.SubElement(self.root, tag, written)

    def text(self, x: float, y: float, words: str, most: int = 70, anchor: str = "middle", **attributes: Any) -> None:
        shown = printable(words)
        element = self.add("text", x=x, y=y, text_anchor=anchor, **({"fill": INK} | attributes))
        element.text = shown if len(shown) <= most else shown[: most - 1] + "…"

    def line(self, x1: float, y1: float, x2: float, y2: float, colour: str, dash: str = "none") -> None:
        self.add("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=colour, stroke_dasharray=dash)

    def axis_labels(self, x_label: str, y_label: str) -> None:
        self.text((LEFT + RIGHT) / 2, BOTTOM + 40, x_label)
        self.text(0, 0, y_label, 42, transform=f"translate(16 {(TOP + BOTTOM) / 2}) rotate(-90)")

    def finish(self, height: float = HEIGHT) -> str:
        self.root.set("viewBox", f"0 0 {WIDTH} {height:.0f}")
        return ElementTree.tostring(self.root, encoding="unicode")


def draw(figure: Figure) -> str:
    if isinstance(figure, Chart):
        return _chart(figure)
    if isinstance(figure, FieldMap):
        return _field_map(figure)
    return _bars(figure) if isinstance(figure, Bars) else _heatmap(figure)


def _floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)


def _without_empty_ends(series: Series) -> Series:
    if series.style != "steps" or not (filled := np.flatnonzero(_floats(series.y))).size:
        return series
    first, last = filled[0], filled[-1] + 1
    return Series(series.label, _floats(series.x)[first : last + 1], _floats(series.y)[first:last], "steps")


def _chart(chart: Chart) -> str:
    canvas, series = _Canvas(chart.title), [_without_empty_ends(each) for each in chart.series]
    floor = [
        0.5 if chart.log_y and np.nanmax(_floats(each.y), initial=0) >= 1 else 0.0
        for each in series
        if each.style == "steps"
    ]
    x = Axis([*(each.x for each in series), [value for _, value in chart.x_marks]], chart.log_x, LEFT, RIGHT)
    y = Axis([*(each.y for each in series), [value for _, value in chart.y_marks], floor], chart.log_y, BOTTOM, TOP)
    for place, label in x.ticks():
        canvas.line(place, TOP, place, BOTTOM, GRID)
        canvas.text(place, BOTTOM + 17, label)
    for place, label in y.ticks():
        canvas.line(LEFT, place, RIGHT, place, GRID)
        canvas.text(LEFT - 6, place + 4, label, anchor="end")
    canvas.add("rect", x=LEFT, y=TOP, width=RIGHT - LEFT, height=BOTTOM - TOP, fill="none", stroke="#888888")
    canvas.axis_labels(chart.x_label, chart.y_label)
    # Series with one label, such as a curve and its band, share a colour.
    labels = list(dict.fromkeys(each.label for each in series))
    for each in series:
        _series(canvas, each, x.place(each.x), y.place(each.y), labels.index(each.label))
    for count, (label, value) in enumerate(chart.x_marks):
        if np.isfinite(place := float(x.place(value))):
            canvas.line(place, TOP, place, BOTTOM, INK, "4 3")
            side = -1 if place > (LEFT + RIGHT) / 2 else 1
            canvas.text(place + 4 * side, TOP + 14 * (count + 1), label, 30, "start" if side > 0 else "end")
    for label, value in chart.y_marks:
        if np.isfinite(place := float(y.place(value))):
            canvas.line(LEFT, place, RIGHT, place, INK, "4 3")
            canvas.text(RIGHT - 4, place + (14 if place < TOP + 20 else -5), label, 40, "end")
    return canvas.finish(
        _legend(canvas, labels, {each.label for each in series if each.style != "points"})
        if len(labels) > 1
        else HEIGHT
    )


def _path(x: Floats, y: Floats) -> str:
    """Lines between the points, with a gap at each NaN."""
    drawn = np.isfinite(x + y)
    joined = np.concatenate([[False], drawn[:-1]])
    return "".join(
        f"{'L' if join else 'M'}{a:.1f} {b:.1f}" for a, b, join in zip(x[drawn], y[drawn], joined[drawn], strict=True)
    )


def _pen(count: int) -> dict[str, Any]:
    return {"stroke": COLOURS[count % len(COLOURS)], "stroke_dasharray": DASHES[count // len(COLOURS) % len(DASHES)]}


def _series(canvas: _Canvas, series: Series, x: Floats, y: Floats, count: int) -> None:
    colour = COLOURS[count % len(COLOURS)]
    if series.style == "steps":
        heights = np.concatenate([[BOTTOM], np.repeat(np.nan_to_num(y, nan=BOTTOM), 2), [BOTTOM]])
        canvas.add("path", d=_path(np.repeat(x, 2), heights), fill=colour, fill_opacity="0.18", **_pen(count))
    elif series.style == "band":
        lower, upper = np.nan_to_num(y[0], nan=BOTTOM), y[1]
        kept = np.isfinite(x + upper)
        outline = np.concatenate([x[kept], x[kept][::-1]]), np.concatenate([lower[kept], upper[kept][::-1]])
        canvas.add("path", d=_path(*outline), fill=colour, fill_opacity="0.18")
    elif series.style != "points":
        canvas.add("path", d=_path(x, y), fill="none", stroke_width="1.8", **_pen(count))
    if series.style in ("points", "line-points"):
        kept = np.flatnonzero(np.isfinite(x + y))
        kept = kept[:: -(-len(kept) // SHOWN_POINTS) or 1]
        dots = "".join(f"M{a:.1f} {b:.1f}h0" for a, b in zip(x[kept], y[kept], strict=True))
        canvas.add("path", d=dots, stroke=colour, stroke_linecap="round", stroke_width=7 if len(kept) < 100 else 4)


def _legend(canvas: _Canvas, labels: Sequence[str], lines: set[str]) -> float:
    x, y = 20.0, HEIGHT + 8.0
    for count, label in enumerate(labels):
        width = 44 + LETTER_WIDTH * min(len(printable(label)), 60)
        if x + width > WIDTH and x > 20:
            x, y = 20.0, y + 18
        if label in lines:
            canvas.add("line", x1=x, y1=y - 4, x2=x + 20, y2=y - 4, stroke_width=3, **_pen(count))
        else:
            canvas.add("circle", cx=x + 14, cy=y - 4, r=4, fill=_pen(count)["stroke"])
        canvas.text(x + 26, y, label, 60, "start")
        x += width
    return y + 12


def _bars(bars: Bars) -> str:
    canvas = _Canvas(bars.title)
    known = [(name, value) for name, value in bars.values.items() if value is not None and abs(value) < 1e300]
    ranked = sorted(known, key=lambda item: -abs(item[1]))
    if len(ranked) > SHOWN_BARS:
        rest = ranked[SHOWN_BARS - 1 :]
        ranked[SHOWN_BARS - 1 :] = [(f"{len(rest)} others", sum(value for _, value in rest))]
    x = Axis([[0.0], [value for _, value in ranked]], False, 140, RIGHT - 60, margin=0)
    for row, (name, value) in enumerate(ranked):
        top, (start, end) = TOP + 24 * row, sorted(x.place([0.0, value]).tolist())
        canvas.add("rect", x=start, y=top, width=end - start, height=17, fill=COLOURS[0])
        canvas.text(132, top + 13, name, 18, "end")
        canvas.text(end + 5, top + 13, f"{value:.3g}", anchor="start")
    canvas.text(WIDTH / 2, TOP + 24 * len(ranked) + 16, bars.value_label)
    return canvas.finish(TOP + 24 * len(ranked) + 30)


def _shade(share: float) -> str:
    if np.isnan(share):
        return "#bbbbbb"
    return "#" + "".join(
        f"{round(np.interp(share, np.linspace(0, 1, len(SHADES)), channel)):02x}" for channel in SHADES.T
    )


def _heatmap(heatmap: Heatmap) -> str:
    canvas, values = _Canvas(heatmap.title), _floats(heatmap.values)
    finite = values[np.isfinite(values)]
    if not finite.size:
        return canvas.finish(TOP)
    low, high = float(finite.min()), float(finite.max())
    span = high - low if high - low > 1e-9 * abs(high) else np.inf
    columns, rows = (range(0, count, -(-count // SHOWN_CELLS)) for count in values.shape[::-1])
    width, height = (RIGHT - 80 - LEFT) / len(columns), (BOTTOM - TOP) / len(rows)
    for up, row in enumerate(rows):
        top = BOTTOM - (up + 1) * height
        if up % -(-len(rows) // 10) == 0:
            canvas.text(LEFT - 6, top + height / 2 + 4, number(heatmap.y[row], 3), 8, "end")
        for across, column in enumerate(columns):
            value, left = float(values[row, column]), LEFT + across * width
            share = (value - low) / span
            canvas.add("rect", x=left, y=top, width=width + 0.5, height=height + 0.5, fill=_shade(share))
            if width > 55 and height > 16 and np.isfinite(value):
                canvas.text(
                    left + width / 2, top + height / 2 + 4, f"{value:.4g}", fill="white" if share > 0.55 else INK
                )
    for across in range(0, len(columns), -(-len(columns) // 6)):
        canvas.text(LEFT + (across + 0.5) * width, BOTTOM + 17, number(heatmap.x[columns[across]], 3), 10)
    _colour_scale(canvas, low, high)
    canvas.axis_labels(heatmap.x_label, heatmap.y_label)
    return canvas.finish()


def _colour_scale(canvas: _Canvas, low: float, high: float) -> None:
    height = (BOTTOM - TOP) / SHADE_STEPS
    for step in range(SHADE_STEPS):
        fill = _shade(step / (SHADE_STEPS - 1))
        canvas.add("rect", x=RIGHT - 66, y=BOTTOM - (step + 1) * height, width=14, height=height + 0.5, fill=fill)
    canvas.text(RIGHT - 48, TOP + 10, f"{high:.4g}", anchor="start")
    canvas.text(RIGHT - 48, BOTTOM, f"{low:.4g}", anchor="start")


def _field_map(field: FieldMap) -> str:
    """A solid is seen along its thinnest direction, with the values farthest from the median in front."""
    canvas = _Canvas(field.title)
    known = np.isfinite(_floats(field.values))
    if not known.any():
        return canvas.finish(TOP)
    points = _floats(field.points)[known]
    values = _floats(field.values)[known]
    across, up = sorted(np.argsort(-np.ptp(points, axis=0), kind="stable")[:2])
    x = Axis([points[:, across]], False, LEFT, RIGHT - 80)
    y = Axis([points[:, up]], False, BOTTOM, TOP)
    for place, label in x.ticks():
        canvas.text(place, BOTTOM + 17, label)
    for place, label in y.ticks():
        canvas.text(LEFT - 6, place + 4, label, anchor="end")
    places = np.column_stack([x.place(points[:, across]), y.place(points[:, up])]).round(1)
    distinct = len(np.unique(places, axis=0))
    # Dots as wide as the diagonal of a point's share of the area leave no gaps in an even mesh.
    width = float(np.clip(np.sqrt(2.4 * np.prod(np.ptp(places, axis=0)) / distinct), 3, 24))
    steps = np.round((values - values.min()) / (np.ptp(values) or 1) * (SHADE_STEPS - 1))
    middle = np.median(steps)
    for step in sorted(set(steps.tolist()), key=lambda step: abs(step - middle)):
        dots = "".join(f"M{a} {b}h0" for a, b in places[steps == step].tolist())
        canvas.add("path", d=dots, stroke=_shade(step / (SHADE_STEPS - 1)), stroke_linecap="round", stroke_width=width)
    _colour_scale(canvas, float(values.min()), float(values.max()))
    canvas.axis_labels("xyz"[across], "xyz"[up])
    return canvas.finish()
