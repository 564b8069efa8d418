"""SVG charts. Each paints its own background, light or dark as the reader's system prefers."""

import math
from collections.abc import Mapping, Sequence
from html import escape

WIDTH, MARGIN = 720, 20
LABEL_WIDTH, VALUE_WIDTH, BAR_HEIGHT, GROUP_GAP = 210, 60, 15, 10

# Told apart with any common colour blindness, on either background.
COLOURS = ("#2f81f7", "#e69f00", "#009e73", "#cc79a7", "#8c959f")
STYLE = """
text { font: 12px Helvetica, Arial, sans-serif; fill: #1f2328 }
.title { font-size: 14px; font-weight: bold }
.back { fill: #ffffff }
.rule { stroke: #d0d7de }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 } .back { fill: #0d1117 } .rule { stroke: #3d444d }
}"""


def short(number: float) -> str:
    """Three significant digits, as in 1.25M."""
    rounded = float(f"{number:.3g}")
    unit, suffix = (1e6, "M") if rounded >= 1e6 else (1e3, "k") if rounded >= 1e3 else (1, "")
    return f"{rounded / unit:.3g}{suffix}"


def _text(x: float, y: float, text: str, anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(text)}</text>'


def _box(x: float, y: float, width: float, height: float, colour: str) -> str:
    return f'<rect x="{x:.0f}" y="{y:.0f}" width="{width:.1f}" height="{height}" fill="{colour}"/>'


def _document(title: str, height: float, parts: list[str]) -> str:
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height:.0f}" '
        f'viewBox="0 0 {WIDTH} {height:.0f}" role="img">',
        f"<title>{escape(title)}</title><style>{STYLE}</style>",
        '<rect class="back" width="100%" height="100%" rx="6"/>',
        f'<text class="title" x="{MARGIN}" y="28">{escape(title)}</text>',
        *parts, "</svg>\n"])


def bars(title: str, groups: Mapping[str, Mapping[str, float]], is_one_scale: bool) -> str:
    """A group of bars for each row. Without one scale, each row's longest bar fills the width."""
    names = dict.fromkeys(name for group in groups.values() for name in group)
    colours = dict(zip(names, COLOURS[:len(names)], strict=True))
    parts = []
    x = MARGIN
    for name, colour in colours.items():
        parts += [_box(x, 42, 10, 10, colour), _text(x + 15, 51, name)]
        x += 35 + 7 * len(name)

    y, left = 68, MARGIN + LABEL_WIDTH
    largest = max(max(group.values()) for group in groups.values())
    for label, group in groups.items():
        full = (largest if is_one_scale else max(group.values())) or 1
        parts.append(_text(left - 10, y + len(group) * BAR_HEIGHT / 2 + 3, label, "end"))
        for name, value in group.items():
            width = max(value / full * (WIDTH - left - VALUE_WIDTH), 1)
            parts += [_box(left, y, width, BAR_HEIGHT - 2, colours[name]),
                      _text(left + width + 5, y + 11, short(value))]
            y += BAR_HEIGHT
        y += GROUP_GAP
    return _document(title, y + GROUP_GAP, parts)


def timeline(title: str, values: Sequence[float]) -> str:
    """One value a second, on an axis from zero."""
    left, right, top, bottom = 70, WIDTH - 2 * MARGIN, 50, 230
    highest = max(*values, 1)
    power = 10 ** math.floor(math.log10(highest / 5))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor * 5 >= highest)
    step_count = math.ceil(highest / step)

    def place(second: int, value: float) -> tuple[float, float]:
        return (left + (right - left) * second / len(values),
                bottom - (bottom - top) * value / (step * step_count))

    parts = []
    for index in range(step_count + 1):
        y = place(0, index * step)[1]
        parts += [f'<path class="rule" d="M{left} {y:.1f}H{right}"/>',
                  _text(left - 8, y + 4, short(index * step), "end")]
    for second in range(0, len(values) + 1, max(len(values) // 6, 1)):
        parts.append(_text(place(second, 0)[0], bottom + 18, f"{second} s", "middle"))
    points = " ".join("{:.1f},{:.1f}".format(*place(*point)) for point in enumerate(values, 1))
    parts.append(f'<polyline points="{points}" fill="none" stroke="{COLOURS[0]}" '
                 'stroke-width="2" stroke-linejoin="round"/>')
    return _document(title, bottom + 34, parts)
