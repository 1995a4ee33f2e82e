import base64
import re
from dataclasses import replace

import numpy as np
import pytest

from fedapnea.server.rounds.results import Privacy
from fedapnea.shared.core.events import Events
from fedapnea.simulation.comparison import compare, summary_table
from fedapnea.simulation.report import write_report
from tests import browser
from tests.simulation.outcomes import make_outcome

pytestmark = pytest.mark.slow

chromium, open_page = browser.chromium, browser.open_page

HOSTILE = '"><script>alert(1)</script><img src=x onerror=alert(2)>$\\frac{$ {{7*7}}'


def report(outcome, folder):
    results = compare(outcome)
    write_report(outcome, results, folder / "report.html")
    return results, folder / "report.html"


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    """A simulated run with every task, whose names and notes are hostile."""
    outcome = make_outcome(
        sites=(HOSTILE, "東京病院", "east"),
        seeds=(0, 1),
        tasks=("ecg", "bcg", "bcg-window", "teacher"),
        simulated=True,
        finetuned=True,
        unlabelled=("east",),
        prefix=HOSTILE,
        notes=[f"{HOSTILE} is on both sides."],
    )
    return report(replace(outcome, settings={"data": [HOSTILE]}), tmp_path_factory.mktemp("full"))


def test_the_page_opens_with_the_answer_and_the_terminals_table(full, open_page):
    results, path = full
    page = open_page(path).page
    assert " ".join(page.locator("main").inner_text().split()).startswith(results.answer)
    rows = page.locator(".summary tbody tr").evaluate_all(
        "rows => rows.map(r => [...r.cells].map(c => c.innerText))"
    )
    assert [row[1:] for row in rows] == [row[1:] for row in summary_table(results)[1]]
    assert page.locator(".notes").bounding_box()["y"] < 600
    assert page.get_by_text("not a medical device").count() == 1


def test_the_page_asks_for_nothing_and_hostile_names_stay_text(full, open_page):
    visit = open_page(full[1])
    page = visit.page
    assert page.locator("script, [onerror]").count() == 0
    assert HOSTILE in page.locator(".notes").inner_text()
    assert f"{HOSTILE} alone" in page.locator("#sites").inner_text()
    assert HOSTILE in page.locator("#night figcaption").first.inner_text()
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0 && image.alt)")
    assert page.evaluate("[...document.links].every(link => document.querySelector(link.hash))")
    assert (visit.requests, visit.errors) == ([], [])


def test_every_table_and_chart_of_a_simulated_run_says_so(full, open_page):
    page = open_page(full[1]).page
    captions = page.locator("figcaption").all_text_contents()
    assert len(captions) == page.locator("table, img").count()
    assert all("simulated" in caption for caption in captions)
    images = re.findall(r"base64,([^\"]+)", full[1].read_text(encoding="utf-8"))
    assert len(images) == page.locator("img").count() > 10
    assert all(b">simulated<" in base64.b64decode(image) for image in images)


def test_a_phone_needs_no_sideways_scrolling_of_the_page(full, open_page):
    page = open_page(full[1], width=360).page
    page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_barest_run_still_gets_a_report(tmp_path):
    """One healthy test person, no validation, no clinical AHI, no timed events and no usable ECG."""
    outcome = make_outcome(people=1, folds=1, minutes=5, tasks=("bcg", "teacher"), validated=False)
    unusable = {"dhr": np.full(300, np.nan)}
    outcome = replace(
        outcome,
        predictions=outcome.predictions.assign(reference=0),
        nights=outcome.nights.assign(ahi=np.nan),
        teacher_events=outcome.teacher_events[:0],
        example=replace(
            outcome.example, indicators=unusable, events=Events.of(), reference_events=None, udf=np.zeros(300)
        ),
    )
    html = report(outcome, tmp_path)[1].read_text(encoding="utf-8")
    text = re.sub(r"<style>.*?</style>|<[^>]*>", " ", html, flags=re.DOTALL)
    for absence in (
        "no validation curve",
        "No test night has a clinical AHI",
        "No test night has timed events",
    ):
        assert absence in text
    assert not re.search(r"\b(nan|None|simulated)\b", text)


@pytest.mark.parametrize(
    ("kept", "lead", "absent"), [("federated", "federated", "alone"), ("local", "mean local", "federated")]
)
def test_a_run_of_one_arm_speaks_of_no_other(tmp_path, open_page, kept, lead, absent):
    outcome = make_outcome(people=4, minutes=10, tasks=("ecg",))
    outcome = replace(
        outcome,
        predictions=outcome.predictions[outcome.predictions["arm"].str.startswith(kept)],
        trainings=tuple(training for training in outcome.trainings if training.arm.startswith(kept)),
        example=None,
    )
    results, path = report(outcome, tmp_path)
    page = open_page(path).page
    assert f"the {lead} ECG model" in results.answer
    assert not re.search(f"{absent}|centralized", page.locator("main").inner_text().lower())
    assert page.evaluate("[...document.links].every(link => document.querySelector(link.hash))")


def test_a_protected_run_says_so_in_its_answer_its_results_and_its_page(tmp_path, open_page):
    privacy = Privacy(secure_aggregation=True, epsilon=7.9991)
    results, path = report(replace(make_outcome(validated=False), privacy=privacy), tmp_path)
    assert results.model_dump()["privacy"] == {"secure_aggregation": True, "epsilon": 7.9991, "delta": 1e-5}
    assert "secure aggregation and differential privacy for each person (epsilon 8," in results.answer
    states = open_page(path).page.locator("#protection td:first-of-type").all_inner_texts()
    assert states == ["on", "ε = 8, δ = 1e-05", "off"]
