"""report.html in a real browser."""

import pytest
from browser import Browser
from report_samples import AWKWARD, buffered_net, sample_report, timed_report
from support import tool

from repeaterflow.formats.text import printable
from repeaterflow.model.report import Report, Summary
from repeaterflow.report.html import write_html

NAMES = "#nets tbody td:first-child"
PIXELS = "document.getElementById('map').toDataURL()"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with Browser(tool("chromium"), tmp_path_factory.mktemp("profile")) as browser:
        yield browser


@pytest.fixture
def show(browser, tmp_path):
    def show(report, **size):
        write_html(tmp_path / "report.html", report)
        browser.open(tmp_path / "report.html", **size)
        return browser

    yield show
    assert not browser.errors()


def test_the_page_is_one_file_and_names_stay_text(show):
    page = show(sample_report())
    assert len(page.seen("Network.requestWillBeSent")) == 1
    assert page.texts("img") == [] and len(page.texts("script")) == 2
    assert page.texts("h1") == page.texts(".warnings li") == [printable(AWKWARD)]
    assert page.texts(NAMES)[0] == page.texts("#net h2")[0] == AWKWARD
    assert "-548.9 → -120.0" in [text.strip() for text in page.texts("#checks td")]
    assert page.texts("#verdict p.fails") == ["Not closed: 2 slew violations."]
    assert len(page.texts("#net svg")) == len(page.texts("#area svg")) == 3


def test_a_hundred_thousand_nets_are_sorted_filtered_and_paged(show):
    report = sample_report(100_000)
    page = show(report)
    assert page.texts("#count") == ["1 to 15 of 100,000"] and len(page.texts("*")) < 2000
    page.click("#nets th:nth-child(1)")
    page.click("#next")
    assert page.texts(NAMES) == sorted(net.name for net in report.nets)[15:30]
    page.click("#nets th:nth-child(2)")
    delays = [float(text.replace(",", "")) for text in page.texts("#nets tbody td:nth-child(2)")]
    assert delays == pytest.approx(sorted((net.delay_before_ps for net in report.nets), reverse=True)[:15], abs=0.06)
    page.click("#filter")
    page.call("Input.insertText", text="N99*91")
    wanted = [net.name for net in report.nets if net.name.startswith("n99") and "91" in net.name[3:]]
    assert page.texts("#count") == [f"1 to 15 of {len(wanted)}"] and set(page.texts(NAMES)) <= set(wanted)
    page.click("#left [data-status=skipped]")
    assert page.texts("#count") == ["1 to 15 of 10,000"]
    page.click(NAMES)
    name = page.texts(NAMES)[0]
    assert page.texts("#net h2, #net p") == [name, f"Skipped: it's a clock: ck{name[1:]}"]


def test_the_map_zooms_and_selects(show):
    report = sample_report()
    report.nets.append(buffered_net("middle", 450.0, 299.0, 100.0))
    page = show(report)
    whole = page.evaluate(PIXELS)
    page.click("#zoom-in")
    assert page.evaluate(PIXELS) != whole
    page.click("#zoom-die")
    assert page.evaluate(PIXELS) == whole
    page.click("#map")
    assert page.texts("#net h2") == ["middle"]
    page.click("#remains [data-net]")
    assert page.texts("#net h2") == ["n3"]


@pytest.mark.parametrize("width", [340, 800, 1600])
def test_nothing_sticks_out_sideways(show, width):
    assert show(timed_report(), width=width).evaluate("document.documentElement.scrollWidth") == width


@pytest.mark.parametrize("width", [800, 1400])
def test_no_table_is_clipped(show, width):
    clipped = "[...document.querySelectorAll('.scroll, #net')].filter(it => it.scrollWidth > it.clientWidth).length"
    assert show(sample_report(), width=width).evaluate(clipped) == 0
    assert show(timed_report(), width=width).evaluate(clipped) == 0


def test_every_edit_can_be_found_and_leads_to_its_net(show):
    page = show(sample_report(1000))
    assert page.texts("#edit-count") == ["1 to 10 of 21"]
    page.click("#edit-filter")
    page.call("Input.insertText", text="resized")
    assert page.texts("#edits td:last-child") == [AWKWARD]
    page.click("#edits button")
    assert page.texts("#net h2") == ["n2"] and "X1 to X2" in page.texts("#net td")


def test_a_timed_page_leads_with_what_fails_and_shows_each_path(show):
    page = show(timed_report())
    order = page.evaluate("[...document.querySelectorAll('main [id]')].map(it => it.id)")
    wanted = ["verdict", "remains", "checks", "clocks", "slacks", "paths", "nets", "uncounted"]
    assert [name for name in order if name in wanted] == wanted and page.texts("img") == []
    assert "0.800 ns → 0.500 ns, 1,250.0 MHz → 2,000.0 MHz" in page.texts("#verdict p")[0]
    assert "fanout" not in page.texts("#remains")[0] and len(page.texts("#slacks rect")) == 4
    assert page.texts(NAMES)[0] == "n50"
    assert page.texts("#path :is(b, i)")[:3] == ["DFF → DFF2", " only before", " only after"]
    assert len(page.texts("#path-map circle")) == 3 and not page.texts("#path-map rect.repeater")
    page.click("#path-list tbody tr:last-child")
    assert page.texts("#path h3")[0].startswith(f"hold path to {AWKWARD}") and "not traced" in page.texts("#path")[0]


def test_a_report_without_nets(show):
    assert show(Report("empty", "graph", "1", Summary(), [])).texts("#count") == ["No net matches"]
