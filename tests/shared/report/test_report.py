import base64
from xml.etree import ElementTree

import matplotlib
import pytest

from fedapnea.shared.core import numbers
from fedapnea.shared.report.charts import draw_chart, round_curve, short_label


def chart_of(title, simulated=False):
    return draw_chart(lambda figure: figure.suptitle(title), height_in=1, simulated=simulated)


def text_of(chart):
    svg = ElementTree.fromstring(base64.b64decode(chart.uri.partition(",")[2]))
    return [text.text for text in svg.iter("{http://www.w3.org/2000/svg}text")]


@pytest.mark.parametrize("name", [r"$\frac{$", "<b>&amp;</b>", "東京病院", "مستشفى"])
def test_a_name_in_a_chart_stays_text(name):
    assert text_of(chart_of(short_label(name))) == [name]


def test_a_control_character_cannot_break_the_image():
    assert text_of(chart_of(short_label("a\x00b\x1bc"))) == ["a b c"]


def test_long_names_that_differ_at_the_end_stay_different():
    assert short_label("university-hospital-north") != short_label("university-hospital-south")


def test_a_simulated_chart_says_so_inside_the_image():
    assert text_of(chart_of("ROC", simulated=True)) == ["ROC", "simulated"]


def test_a_users_matplotlib_settings_neither_change_a_chart_nor_are_changed():
    plain = chart_of("ROC")
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        assert chart_of("ROC") == plain
        assert matplotlib.rcParams["font.size"] == 30


def test_numbers_are_written_for_people():
    assert numbers.percent(0.8349) == "83.5%"
    assert numbers.percent(None) == "-"
    assert numbers.signed_points(-0.0001) == "+0.0"
    assert numbers.size(12_800_000) == "12.8 MB"
    assert numbers.duration(412) == "6.9 min"
    assert numbers.plural(1, "person", "people") == "1 person"


def test_a_curve_skips_rounds_without_a_value_and_averages_a_long_training():
    assert round_curve([(1, None), (2, 0.5), (3, None)]).tolist() == [[2, 0.5]]
    assert round_curve([(n, n % 2) for n in range(1, 9)], most=2).tolist() == [[2.5, 0.5], [6.5, 0.5]]
