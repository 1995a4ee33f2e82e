from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from fedapnea.client.scoring.model import load_model
from fedapnea.client.scoring.night import score_night
from fedapnea.client.scoring.report import IndexRow, viewer, write_index, write_night_report
from fedapnea.client.scoring.sensors import score_recording
from fedapnea.client.scoring.summary import summarise
from fedapnea.shared.core.recording import Signal
from fedapnea.simulation.synthetic import synth_night
from tests import browser

pytestmark = pytest.mark.slow

chromium, open_page = browser.chromium, browser.open_page
NAME = "</script><img src=x onerror=alert(1)>"

# The columns of the waveform's lane in which the curve reaches the top third: the R waves.
TALL_COLUMNS = """canvas => {
  const {data, width} = canvas.getContext("2d").getImageData(0, canvas.height - 152, canvas.width, 45);
  const columns = new Set();
  for (let i = 0; i < data.length; i += 4) {
    if (data[i + 3] && data[i] < 140) columns.add(((i / 4) % width) / width);
  }
  return [...columns];
}"""


@pytest.fixture(scope="module")
def simulated():
    return synth_night(1, minutes=32, ahi=50, ecg_fs=250, bed="piezo-film")


@pytest.fixture(scope="module")
def night(simulated):
    ecg = replace(simulated.recording.ecg, channels=(NAME,))
    return score_night(replace(simulated.recording, name=NAME, ecg=ecg), load_model())


def write(night, path):
    write_night_report(night, summarise(night, 50.0), path)
    return path


def test_the_page_says_whether_the_ahi_rests_on_the_events_too(night, tmp_path):
    assert "with equal say, from the count of events" in write(night, tmp_path / "a.html").read_text()
    unfitted = replace(night, model=replace(night.model, ahi=None))
    assert "not from the count of events" in write(unfitted, tmp_path / "b.html").read_text()


def test_a_click_on_an_event_shows_the_beats_behind_it(night, simulated, open_page, tmp_path):
    visit = open_page(write(night, tmp_path / "report.html"))
    page, events = visit.page, night.events
    expect(page.locator("#chosen")).to_contain_text("Event")
    middle_s = (events.start_s[2] + events.end_s[2]) / 2
    width = page.locator("#night").bounding_box()["width"]
    page.click("#night", position={"x": middle_s / (32 * 60) * width, "y": 100})
    expect(page.locator("#chosen")).to_contain_text(f"Event 3 of {len(events)}")

    page.get_by_role("button", name="10 s").click()
    drawn_s = middle_s - 5 + 10 * np.array(page.locator("#detail").evaluate(TALL_COLUMNS))
    true_s = simulated.beats_s[np.abs(simulated.beats_s - middle_s) < 5.1]
    apart_s = np.abs(drawn_s[:, None] - true_s)
    assert apart_s.min(axis=1).max() < 0.05
    assert apart_s.min(axis=0)[1:-1].max() < 0.05

    page.get_by_role("button", name="Next event").click()
    expect(page.locator("#chosen")).to_contain_text("Event 4 of")
    before = page.locator("#where").inner_text()
    page.press("#detail", "ArrowRight")
    expect(page.locator("#where")).not_to_have_text(before)
    assert page.locator("h1").inner_text() == NAME
    assert "simulated night" in page.locator(".answer").inner_text()
    assert "Against the reference" in page.locator("main").inner_text()
    assert (visit.requests, visit.errors) == ([], [])


def test_a_dead_night_says_so_on_a_phone_and_in_the_list(night, open_page, tmp_path):
    silence = Signal.from_array(np.full(32 * 6000, np.nan), 100, ("ECG",))
    dead = score_night(replace(night.recording, ecg=silence), night.model)
    write(dead, tmp_path / "dead.html")
    rows = [
        IndexRow.of(own, summarise(own), page) for own, page in ((dead, "dead.html"), (night, "night.html"))
    ]
    write_index(rows, [f"{NAME} is empty."], night.model, tmp_path / "report.html")

    visit = open_page(tmp_path / "report.html", width=360)
    assert f"{NAME} is empty." in visit.page.locator(".notes").inner_text()
    visit.page.get_by_role("link", name=NAME).first.click()
    expect(visit.page.locator("#chosen")).to_contain_text("No events")
    assert "No minute" in visit.page.locator(".answer").inner_text()
    assert visit.page.evaluate("document.documentElement.scrollWidth") <= 360
    assert (visit.requests, visit.errors) == ([(tmp_path / "dead.html").as_uri()], [])


def test_a_recording_over_the_budget_keeps_the_waveform_round_its_surest_minute(night, monkeypatch):
    monkeypatch.setattr(viewer, "SAMPLE_BUDGET", 5 * 6000)
    kept = viewer.viewer_data(night)["waveform"]["minutes"]
    assert len(kept) == 5
    assert np.nanargmax(night.probability) in kept


def test_both_signals_are_shown_side_by_side_and_fit_a_phone(simulated, open_page, tmp_path):
    night = score_recording(simulated.recording, load_model())
    write_night_report(night, summarise(night, 100.0), path := tmp_path / "report.html")
    visit = open_page(path, width=390)
    page = visit.page
    expect(page.locator("#chosen")).to_contain_text("in the heart")
    cells = page.get_by_role("row", name="With apnea").locator("td").all_inner_texts()
    assert cells == [str(night.apnea.sum()), str(night.bed.apnea.sum())]
    assert "not been validated" in page.locator(".answer").nth(1).inner_text()
    assert page.locator(".grade").evaluate_all("all => all.every(one => one.scrollWidth <= one.clientWidth)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert (visit.requests, visit.errors) == ([], [])
