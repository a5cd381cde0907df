"""The report in headless Chromium."""

import json
import re

import pytest

from greenband.report.page import report_page
from greenband.report.units import METRES
from report.clients import chromium
from report.samples import HOSTILE, advised, hostile, page, retimed
from support.networks import demo

# The report forbids scripts, so a page around it takes the measurements.
RULER = """<iframe src="report.html" width="1200" height="800" onload="
    const page = this.contentDocument, drawings = [...page.querySelectorAll('figure > svg')];
    const outside = (inner, outer) =>
        inner.left < outer.left || inner.right > outer.right || inner.top < outer.top || inner.bottom > outer.bottom;
    document.body.textContent = JSON.stringify({
        title: page.title,
        intruders: page.querySelectorAll('script, img').length,
        drawn: drawings.filter(svg => svg.getBoundingClientRect().height > 50).length,
        cutOff: drawings.flatMap(svg => [...svg.querySelectorAll('text')]
            .filter(text => outside(text.getBoundingClientRect(), svg.getBoundingClientRect()))
            .map(text => text.textContent)),
        tooWide: page.documentElement.scrollWidth > page.documentElement.clientWidth,
        deadLinks: [...page.links].filter(link => !page.querySelector(link.getAttribute('href'))).length,
        fetched: this.contentWindow.performance.getEntriesByType('resource').length,
    })"></iframe>"""


@pytest.mark.parametrize("width", ["1200", "375"])
def test_the_report_lays_out_whole_and_obeys_no_name(tmp_path, width):
    many_cycles = advised(cycles=[(cycle_s, 900 + cycle_s) for cycle_s in range(60, 121)])
    html = report_page(HOSTILE, [retimed(demo(), {"H2": 25}), retimed(hostile(), {"B": 30}), many_cycles], METRES)
    assert not re.search("[\x00-\x09\x0b-\x1f\u202e]", html)
    (tmp_path / "report.html").write_text(html)
    (tmp_path / "ruler.html").write_text(RULER.replace("1200", width))
    dom, complaints = chromium(
        tmp_path, (tmp_path / "ruler.html").as_uri(), "--allow-file-access-from-files", "--dump-dom"
    )
    found = json.loads(re.search("<body>(.*)</body>", dom)[1])
    assert found.pop("title").startswith("Signal timing report: =1+1")
    assert found == {"intruders": 0, "drawn": 11, "cutOff": [], "tooWide": False, "deadLinks": 0, "fetched": 0}
    assert not complaints


def test_the_report_prints_on_a_few_landscape_pages(tmp_path):
    (tmp_path / "report.html").write_text(page(retimed(demo())))
    chromium(tmp_path, (tmp_path / "report.html").as_uri(), f"--print-to-pdf={tmp_path / 'report.pdf'}")
    sizes = re.findall(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", (tmp_path / "report.pdf").read_bytes())
    assert 4 <= len(sizes) <= 8
    assert all(float(width) > float(height) for width, height in sizes)
