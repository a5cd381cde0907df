"""The report in headless Chromium."""

import re

from greenband.report.page import report_page
from greenband.report.units import METRES
from report.clients import FLAWLESS, chromium, laid_out
from report.samples import HOSTILE, advised, hostile, long_names, page, pair, retimed
from support.networks import demo, with_traffic


def test_the_report_lays_out_whole_in_a_wide_font_and_obeys_no_name(tmp_path):
    many_cycles = advised(cycles=[(cycle_s, 900 + cycle_s) for cycle_s in range(60, 121)])
    groups = [retimed(demo(), {"H2": 25}), retimed(hostile(), {"B": 30}), many_cycles, advised(long_names(), ())]
    html = report_page(HOSTILE, groups, METRES)
    assert not re.search("[\x00-\x09\x0b-\x1f\u202e]", html)
    for found in laid_out(tmp_path, html):
        assert found.pop("title").startswith("Signal timing report: =1+1")
        assert found == FLAWLESS | {"drawn": 13}


def test_the_ruler_finds_text_that_does_not_fit(tmp_path):
    html = re.sub(r' textLength="[\d.]+"', "", page(advised(long_names(), ()))).replace("break-word", "anywhere")
    desktop, phone = laid_out(tmp_path, html)
    assert desktop["cutOff"]
    assert desktop["colliding"]
    assert phone["broken"]


def test_the_report_prints_on_a_few_landscape_pages(tmp_path):
    (tmp_path / "report.html").write_text(page(retimed(demo())))
    chromium(tmp_path, (tmp_path / "report.html").as_uri(), f"--print-to-pdf={tmp_path / 'report.pdf'}")
    sizes = re.findall(rb"/MediaBox \[0 0 ([\d.]+) ([\d.]+)\]", (tmp_path / "report.pdf").read_bytes())
    assert 4 <= len(sizes) <= 8
    assert all(float(width) > float(height) for width, height in sizes)


def test_the_answers_fit_the_first_screen(tmp_path):
    crowded = advised(long_names() | {"approaches": with_traffic(long_names(), (3000, 900))["approaches"]})
    swapped = retimed(pair(), rings={"A": (((2, 1), (4,)), ((5, 6), (8,)))})
    html = report_page("town.csv", [crowded, swapped], METRES)
    assert all(words in html for words in ("yellow trap", "The cycle of test goes", "cannot judge"))
    (tmp_path / "page.html").write_text(html)
    bottom = "frames[0].document.querySelector('.summary').getBoundingClientRect().bottom"
    frame = f'<iframe src="page.html" width="1280" height="800" onload="document.title = {bottom}"></iframe>'
    (tmp_path / "screen.html").write_text(frame)
    dom, _ = chromium(tmp_path, (tmp_path / "screen.html").as_uri(), "--allow-file-access-from-files", "--dump-dom")
    assert 300 < float(re.search("<title>(.*)</title>", dom)[1]) < 800
