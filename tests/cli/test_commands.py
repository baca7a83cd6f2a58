import json
import shlex

import pytest
from typer.testing import CliRunner
from wakemark.cli.arguments import settings, sweeps
from wakemark.cli.commands import app

SHORT = "paper --set duration=10 --set attack.start=5 --set detector.window=20 --set calibration.precision=0.1"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def wakemark(line, status=0):
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def document(line):
    return json.loads(wakemark(f"{line} --json").stdout, parse_constant=pytest.fail)


def test_run_gives_its_document_tables_log_and_report(tmp_path):
    found = document(f"run {SHORT} --trial 7 --out out --format csv --log 2")
    assert {"agent", "detector", "threshold", "alarms", "first_alarm", "suspects"} <= set(found["agents"][0])
    assert (found["collisions"], round(found["distance"]), found["agents"][1]["suspects"]) == (0, 200, [1, 3])
    columns = {
        "states": "step time car position speed gap",
        "messages": "step time sender receiver channel sent received attacked",
        "tests": "step time agent detector statistic threshold alarm",
        "events": "time kind",
    }
    for table, names in columns.items():
        assert set(names.split()) <= set((tmp_path / "out" / f"{table}.csv").read_text().split()[0].split(","))
    detected = document(f"detect {SHORT} out/log-agent-2.csv --agent 2")
    assert detected["agents"][0]["alarms"] == found["agents"][1]["alarms"]
    assert wakemark("report out").stdout.strip().endswith("report.html")


def test_study_gives_a_row_for_each_cell_agent_and_detector():
    rows = document(f"study {SHORT} --trials 20 --sweep attack.1.variance=0.1,1")["rates"]
    assert [(row["attack.1.variance"], row["agent"]) for row in rows] == [(v, i) for v in (0.1, 1) for i in (1, 2, 3)]
    for rate in "false_alarm_rate", "power", "detection_rate", "chance_rate", "collision_rate":
        assert all(row[f"{rate}_low"] <= row[rate] <= row[f"{rate}_high"] for row in rows)


def test_check_gives_gains_radii_and_a_null_lag():
    found = document("check two-state --set 'design.K=[[-0.5, 0], [0, -0.5]]'")
    assert set(found["spectral_radius"]) == {"feedback", "observer", "combined", "closed_loop"}
    assert (found["agents"][0]["K"], found["pairs"][1]["lag"]) == ([[-0.5, 0]], None)
    assert "only on paper" in wakemark("check paper").stdout


def test_trace_warns_on_standard_error_alone(tmp_path):
    (tmp_path / "t.csv").write_text("t,v\n0,36\n2,36\n1,72\n")
    result = wakemark("trace t.csv --unit km/h --json")
    assert json.loads(result.stdout)["distance"] == pytest.approx(30)
    assert "sorted" in result.stderr


def test_new_writes_a_scenario_that_works_and_never_overwrites():
    wakemark("new mine.toml")
    assert "The loop is stable" in wakemark("check mine.toml").stdout
    assert "choose another name" in wakemark("new mine.toml", 2).stderr


def test_list_shows_options_with_their_defaults():
    assert {each["name"]: each["options"] for each in document("list attacks")["attacks"]}["delay"] == {"lag": 0.5}
    assert "two-state" in wakemark("list").stdout


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run papr", "did you mean 'paper'"),
        ("run paper --set size", "KEY=VALUE"),
        ("run paper --trial -1", "trial = -1"),
        ("run paper --format xml", "parquet, csv"),
        ("study paper --trials 0", "trials = 0"),
        ("study paper --sweep platoon.size=3,1", "platoon.size=1"),
        ("detect paper nothing.csv --agent 9", "no agent 9"),
        ("report nowhere", "holds no result"),
    ],
)
def test_bad_input_exits_2_with_one_line(line, cause):
    result = wakemark(f"{line} --json", 2)
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)
    assert cause in result.stderr


def test_values_are_read_as_in_a_scenario_file():
    assert settings(["a=.5", "b=PF", "c=[1, 2]", "d=null"]) == {"a": 0.5, "b": "PF", "c": [1, 2], "d": None}
    assert sweeps(["link=[1,2],[2,3]"]) == {"link": [[1, 2], [2, 3]]}
