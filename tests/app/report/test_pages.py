"""The reports in a real browser. Any console message or request fails a test."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from chromium import find_chromium, launched, load, new_page

import respgraph
from respgraph.app.report import traces
from respgraph.nodes.sinks.recorder import Recorder
from respgraph.sim.subject import Subject

NAME = "<b>$x^$ 张伟 علي राम"
COLOURED = """(canvas, [left, right]) => {
  const [x, width] = [left * canvas.width, (right - left) * canvas.width];
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const pixels = copy.getImageData(x, 0, width, canvas.height).data;
  return pixels.filter((_, i) => i % 4 == 0 && pixels[i + 2] - pixels[i] > 60 && pixels[i + 3] > 100).length;
}"""


@pytest.fixture(scope="module")
def browser():
    if not find_chromium():
        pytest.skip("no chromium on PATH")
    with launched() as browser:
        yield browser


@pytest.fixture
def look(browser):
    faults, pages = [], []

    def look(path):
        pages.append(load(new_page(browser, faults), path))
        assert not faults
        return pages[-1]

    yield look
    for page in pages:
        page.close()
    assert not faults


@pytest.fixture
def report(cli, look):
    def run(line, *more):
        done = cli("run", *line.split(), *more, "--report", "r.html", "--out", "r.csv")
        assert done.status == 0, done.err
        return look("r.html")

    return run


def facts(page):
    return dict(zip(*(page.locator(tag).all_inner_texts() for tag in ("dt", "dd")), strict=True))


def span(page):
    return [float(page.input_value(edge)) for edge in ("#from", "#to")]


def panel(page, title):
    return page.locator(".panel").filter(has=page.get_by_role("heading", name=title, exact=True))


def blue(page, title, left=0.1, right=1):
    """How many pixels of a plot are blue, between two shares of its width."""
    return panel(page, title).locator("canvas").evaluate(COLOURED, [left, right])


def point_at(page, title, share):
    (area := panel(page, title).locator(".u-over")).scroll_into_view_if_needed()
    box = area.bounding_box()
    page.mouse.move(box["x"] + share * box["width"], box["y"] + box["height"] / 2)


def test_a_gap_leads_to_its_beats_and_the_plots_zoom_together(report):
    page = report("quality_fusion", given := "sim:duration_s=600,lead_off=[[300,360]]")
    summary = facts(page)
    assert summary["Input"] == "10 min." and summary["Time without"].startswith("warming up")
    shares = re.fullmatch(
        r"ECG and accelerometer: (.*) %; accelerometer alone: (.*) %.", summary["Rate taken from"]
    )
    found = respgraph.run("quality_fusion", **respgraph.read(given))
    alone = (found["rsa"].status != "ok") & (found["qrsa"].status != "ok")
    assert float(shares[2]) == pytest.approx(100 * alone[found["rates"].status == "ok"].mean(), abs=1)
    assert "100.0 % of 109 windows" in summary["Error"] and "Nothing is thinned" in summary["Detail"]
    page.get_by_role("button", name="ECG: lead off").click()
    assert span(page) == [285, 375]
    assert blue(page, "ECG", 0.1, 0.2) > 100 and blue(page, "ECG", 0.3, 0.7) == 0 < blue(
        page, "Belt", 0.3, 0.7
    )
    point_at(page, "ECG", 0.5)
    assert re.match(r"330.* lead off", panel(page, "ECG").locator("output").inner_text())
    assert re.match(r"330.* rate_bpm 1[45]", panel(page, "Breathing rate").locator("output").inner_text())
    point_at(page, "ECG", 0.05)
    page.mouse.down()
    point_at(page, "ECG", 0.1)
    page.mouse.up()
    assert span(page) == pytest.approx([289.5, 294], abs=0.2)
    true = Subject().beat_times(span(page)[1])
    assert f"beats: {(true > span(page)[0]).sum()} in view" in panel(page, "ECG").inner_text()
    page.keyboard.press("-")
    assert np.diff(span(page)) == pytest.approx(9, abs=0.4)
    panel(page, "ECG").locator(".u-over").dblclick()
    assert span(page) == [0, 600]


def test_a_pause_is_listed_and_shaded(report):
    page = report("accel_adaptive sim:duration_s=150,leads=0,apnea=[[80,100]]")
    assert re.fullmatch(r"1, of (19|20|21) s.", facts(page)["Pauses"])
    assert facts(page)["Rate taken from"] == "The accelerometer alone."
    page.get_by_role("button", name="Pause").click()
    point_at(page, "Breathing waveform", 0.5)
    assert span(page) == pytest.approx([65, 115], abs=2)
    assert "pause" in panel(page, "Breathing waveform").locator("output").inner_text()


def test_each_kind_of_tap_is_drawn_from_the_start_that_was_asked_for(report):
    taps = ["clean", "slope", "slope_edr.spectra", "rate"]
    page = report(
        "qrs_slopes sim:leads=3,breath_bpm=18 --start 130 --duration 100 --tap detector",
        *(f"--tap={tap}" for tap in taps),
    )
    assert span(page) == [130, 230] and "from 0:02:10 to 0:03:50" in facts(page)["Input"]
    assert "of 9 windows" in facts(page)["Error"]
    assert all(blue(page, tap, 0.8, 0.95) > 0 for tap in taps)
    assert int(re.search(r"(\d+) in view", panel(page, "detector").inner_text())[1]) == pytest.approx(
        120, abs=5
    )
    point_at(page, "slope_edr.spectra", 0.9)
    assert float(
        panel(page, "slope_edr.spectra").locator("output").inner_text().split()[-1]
    ) == pytest.approx(18, abs=1)
    point_at(page, "Belt", 0.3)
    time, *_, value = panel(page, "Belt").locator("output").inner_text().split()
    assert float(time) == pytest.approx(160, abs=0.6)
    assert float(value) == pytest.approx(Subject(breath_bpm=18).chest(np.array([160.0]))[0], abs=0.1)


def test_a_page_over_its_budget_is_thinned_and_says_where(report, monkeypatch):
    monkeypatch.setattr(traces, "BUDGET_BYTES", 80_000)
    page = report("rsa_counter sim:duration_s=400")
    assert Path("r.html").stat().st_size < 4 / 3 * 80_000 + 110_000
    assert "ECG: thinned to the lowest and highest of every" in facts(page)["Detail"]
    assert (
        "Thinned" in panel(page, "ECG").inner_text()
        and "Thinned" not in panel(page, "Breathing rate").inner_text()
    )


def test_names_and_marks_stay_text_and_a_reference_beside_the_input_is_used(cli, report):
    recorder = Recorder(Path(f"{NAME}.rgr"), False)
    recorder.add(respgraph.read("sim:duration_s=90"))
    recorder.mark(42.0, f"</script><!--{NAME}")
    recorder.close()
    Path(f"{NAME}.ref.csv").write_text("time_s,rate_bpm\n80,15\n90,25\n")
    page = report("rsa_counter", f"{NAME}.rgr")
    assert (
        page.locator("h1").inner_text() == f"rsa_counter on {NAME}.rgr" and not page.locator("h1 b").count()
    )
    assert re.match(rf"Within 2 .* 50.0 % of 2 windows.* is {re.escape(NAME)}.ref.csv", facts(page)["Error"])
    assert page.get_by_role("button", name="Largest error: -").count() == 1
    page.get_by_role("button", name=f"Mark: </script><!--{NAME}").click()
    assert span(page) == [27, 57]
    Path(f"{NAME}.ref.csv").write_text("nonsense")
    assert "no column 'time_s'" in facts(report("rsa_counter", f"{NAME}.rgr"))["Error"]


@pytest.mark.parametrize(
    "given", ["sim:duration_s=1", "sim:leads=0,duration_s=15", "sim:lead_off=[[0,200]],accel_fs=0"]
)
def test_a_report_of_next_to_nothing_still_opens_and_zooms(report, given):
    page = report(f"default {given}")
    assert facts(page)["Breathing rate"].startswith("None")
    for button in ("in", "later", "out", "all"):
        page.click(f"#{button}")
    assert span(page)[0] == 0


@pytest.mark.parametrize("line", ["eval", "sweep --vary rate.window_s=10"])
def test_scores_show_names_in_any_script_as_text(cli, look, line):
    Path("set").mkdir()
    assert cli("record", "sim:duration_s=90,accel_fs=0", "--out", f"set/{NAME}.edf").status == 0
    Path(f"{NAME}.json").write_text(cli("graphs", "rsa_counter").out, encoding="utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # such as of a glyph that a font lacks
        done = cli(*line.split(), f"{NAME}.json", "--data", "set", "--jobs", 1, "--report", "r.html")
    page = look("r.html")
    assert done.status == 0 and NAME in page.locator("td").all_inner_texts() and not page.locator("b").count()
    assert page.locator("img").evaluate_all("all => all.length && all.every((one) => one.naturalWidth)")
