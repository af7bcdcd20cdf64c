import json
import math

import pytest

from bayesid_ros.study.detection import Alarm, detection_figures
from bayesid_ros.study.paper import CHECKPOINTS, claim_table, fit_table
from bayesid_ros.study.tables import Figure, Table, Target, save, verdict


@pytest.mark.parametrize(
    ("figure", "text"),
    [
        (Figure(75.0, Target(75)), "75.0 (>= 75)"),
        (Figure(74.99, Target(75)), "75.0 (MISSED >= 75)"),
        (Figure(1.0, Target(high=1, strict=True)), "1.0 (MISSED < 1)"),
        (Figure(98.5, Target(90, 98)), "98.5 (MISSED 90 to 98)"),
        (Figure(math.nan, Target(high=30)), "nan (MISSED <= 30)"),
        (Figure(2.0, digits=0), "2"),
    ],
)
def test_a_figure_is_judged_before_it_is_rounded(figure, text):
    assert str(figure) == text


def test_tables_are_saved_as_markdown_and_strict_json(tmp_path):
    rows = [["a", Figure(math.inf, Target(high=30))], ["b", Figure(12.34, Target(high=30))]]
    table = Table("Delay", "How.", ["Case", "Samples"], rows)
    save([table], {"seed": 3}, tmp_path / "part")
    assert "| b    | 12.3 (<= 30)       |" in (tmp_path / "part.md").read_text()
    data = json.loads((tmp_path / "part.json").read_text())
    assert data["settings"] == {"seed": 3}
    assert [row["Samples"] for row in data["tables"][0]["rows"]] == [
        {"value": None, "target": "<= 30", "met": False},
        {"value": 12.34, "target": "<= 30", "met": True},
    ]
    assert verdict([table]).startswith("1 of 2 targets")


def test_differences_and_claims_need_both_of_their_methods():
    medians = {
        name: dict.fromkeys(CHECKPOINTS, fit) for name, fit in [("fixed", 70), ("estimated", 72)]
    }
    name, *leads = fit_table(medians, 1).rows[-1]
    assert name == "estimated less fixed"
    assert [lead.value for lead in leads] == [2] * 7
    assert [lead.missed for lead in leads] == [False, False, False, True, False, False, False]
    claims = claim_table(medians, {"fixed": 2.0, "estimated": 1.0})
    assert [row[-1] for row in claims.rows] == ["yes", "yes", "no"]


def test_an_early_alarm_is_no_detection_and_a_miss_counts_against_the_delay():
    alarms = [
        [Alarm(1000, 990)],
        [Alarm(1010, 1001), Alarm(1200, 1190)],
        [Alarm(600, 580), Alarm(1040, 996)],
    ]
    found, delay, error, others = (figure.value for figure in detection_figures(alarms, None))
    assert (round(found), delay, error, others) == (67, 40, 4, 3)
