"""Reading a time-space diagram back from its SVG, by its own axis, as a reader with a ruler would."""

import re
from dataclasses import dataclass
from xml.etree import ElementTree

SVG = "{http://www.w3.org/2000/svg}"
RULER_S = 0.3  # coordinates are written to a tenth of a pixel


def svgs(html, kind="time-space"):
    found = re.findall(rf'^<svg class="{kind}".*?^</svg>', html, flags=re.MULTILINE | re.DOTALL)
    return [ElementTree.fromstring(text) for text in found]


def classed(element, name):
    return [each for each in element.iter() if name in each.get("class", "").split()]


def texts(element, name):
    return ["".join(each.itertext()) for each in classed(element, name)]


def dots(svg):
    """The signals on a map, by id."""
    found = {}
    for dot in classed(svg, "dot"):
        x, y = map(float, re.match(r"translate\((\S+) (\S+)\)", dot.get("transform")).groups())
        found[re.split("[ :]", dot[0].text)[0]] = {"x": x, "y": y, "fill": dot.get("fill"), "shape": dot.get("d")}
    return found


def bar_ys(bars):
    return [float(re.search(r" (.*)H", bar.find(f"{SVG}path").get("d"))[1]) for bar in bars]


@dataclass
class Flow:
    """Lists run in driving order. Times are in seconds."""

    bars: list  # of {lamp: [(start, end)]}
    bar_ys: list
    bands: list  # for each polygon, (front, back, y) at each stop line
    clear_bands: list
    caption: str


class Panel:
    def __init__(self, element, section=0):
        self.element = element
        last = classed(element, "tick")[-1]
        self._per_second = float(last.get("x")) / float(last.text)
        self.until_s = float(element.find(f"{SVG}svg").get("width")) / self._per_second
        parts = zip(classed(element, "bars"), classed(element, "bands"), texts(element, "caption"), strict=True)
        self.sections = list(dict.fromkeys(bands[0].text for bands in classed(element, "bands")))
        self.flows = {
            bars.get("class").split()[1]: self._flow(bars, bands, caption)
            for bars, bands, caption in parts
            if bands[0].text == self.sections[section]
        }
        self.links = {each.get("class").split()[1]: list(map(self._band, each)) for each in classed(element, "links")}

    def _flow(self, bars, bands, caption):
        return Flow(
            bars=[{lamp: self._spans(bar, lamp) for lamp in ("green", "yellow", "left", "queue")} for bar in bars],
            bar_ys=bar_ys(bars),
            bands=list(map(self._band, classed(bands, "band"))),
            clear_bands=list(map(self._band, classed(bands, "clear"))),
            caption=caption,
        )

    def _spans(self, bar, lamp):
        ends = re.findall(r"M([\d.]+) [\d.]+H([\d.]+)", "".join(path.get("d") for path in classed(bar, lamp)))
        spans = []
        for start, end in sorted((float(a) / self._per_second, float(b) / self._per_second) for a, b in ends):
            touching = spans and start <= spans[-1][1]
            spans.append((spans.pop()[0] if touching else start, end))
        return spans

    def _band(self, polygon):
        points = [tuple(map(float, point.split(","))) for point in polygon.get("points").split()]
        pairs = zip(points[: len(points) // 2], reversed(points), strict=False)
        return [(front / self._per_second, back / self._per_second, y) for (front, y), (back, _) in pairs]


def panels(svg, section=0):
    return [Panel(element, section) for element in classed(svg, "panel")]


def check_band(panel, flow, bands, width_s, cycle_s):
    """Each band is as wide as claimed, is there once a cycle, and meets nothing but green."""
    assert bool(bands) == bool(width_s)
    for band in bands:
        for (front, back, y), bar, bar_y in zip(band, flow.bars, flow.bar_ys, strict=True):
            assert abs(back - front - width_s) < RULER_S
            assert abs(y - bar_y) < 4
            front, back = max(front, 0), min(back, panel.until_s)
            if back - front > RULER_S:
                assert any(start - RULER_S <= front and back <= end + RULER_S for start, end in bar["green"])
    for stop_line in zip(*bands, strict=True):
        assert stop_line[0][1] - cycle_s < RULER_S
        assert stop_line[-1][0] + cycle_s > panel.until_s - RULER_S


def check_page(html, plans):
    """Every diagram of a report against the plans' own figures."""
    arterials = {arterial.id: (plan, arterial) for plan in plans for arterial in plan.arterials}
    drawn = [(svg, number, name) for svg in svgs(html) for number, name in enumerate(panels(svg)[0].sections)]
    assert sorted(name for *_, name in drawn) == sorted(arterials)
    for svg, number, name in drawn:
        plan, arterial = arterials[name]
        for panel, key in zip(panels(svg, number), ("band_before_s", "band_s"), strict=True):
            cycle_s = float(re.search(r"cycle ([\d.]+) s", "".join(panel.element.itertext()))[1])
            assert key == "band_before_s" or cycle_s == plan.cycle_s
            assert panel.until_s > 2 * cycle_s - RULER_S
            assert set(panel.flows) == {heading for heading in ("outbound", "inbound") if getattr(arterial, heading)}
            for heading, flow in panel.flows.items():
                width_s = getattr(getattr(arterial, heading), key)
                check_band(panel, flow, flow.bands, width_s, cycle_s)
                assert (f"{width_s:.1f} s" if width_s else "no band") in flow.caption
