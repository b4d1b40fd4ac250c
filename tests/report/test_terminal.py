import io
import re
import sys
from pathlib import Path

import pytest

from ecopt import Verdict
from ecopt.cli import main
from ecopt.report.console import wrapped
from ecopt.report.terminal import print_result
from support import results

NAME = r"a\u001b]0;title\u0007\u009b2J\rΩ"
SCENARIO = f"""
[time]
start = "2026-01-05 00:00"
step_minutes = 60
steps = 2
[tariff]
buy = [0.1, 0.5]
sell = 0
[members."{NAME}"]
load_kw = 1
[batteries."{NAME}"]
capacity_kwh = {{ max = 4, cost_per_kwh_year = 1 }}
"""


@pytest.fixture(autouse=True)
def scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(SCENARIO, encoding="utf-8")
    Path("tight.toml").write_text(
        SCENARIO.replace("load_kw = 1", "load_kw = 1\nimport_limit_kw = 0"), "utf-8"
    )


def test_the_answer_fits_one_screen_and_the_details_its_width(capsys):
    study = results.study().extended(verdict=Verdict("It pays. " * 12, "good"))
    print_result(study)
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("It pays.")
    assert len(lines) < 24
    assert max(map(len, lines)) <= 80
    wide = results.solved().tables["voltage by bus"].T.iloc[[1]].astype(float) * 1e7
    wide = wide[list(wide) * 4]
    print_result(results.solved().extended(tables={"wide": wide}), details=True)
    printed = capsys.readouterr().out
    assert max(map(len, printed.splitlines())) <= 80
    assert printed.count(f"{wide.iloc[0, -1]:,.2f}") == 4


def test_a_number_stays_with_its_unit():
    for shift in range(20):
        assert any("-1,234.56 EUR" in line for line in wrapped(f"{'x' * (60 + shift)} costs -1,234.56 EUR"))


@pytest.mark.parametrize(
    ("command", "exits"),
    [
        ("run s.toml --details --set options.shares=mid-market", 0),
        ("run tight.toml", 3),
        ("run s.toml --set members.b.load_kw=1", 2),
        ("sweep s.toml --vary members.*.import_limit_kw=0.1,Ω\x1b", 2),
        ("sweep s.toml --vary members.*.import_limit_kw=0.1,5", 0),
        ("math s.toml", 0),
        ("diagnose s.toml", 0),
        ("run s.toml --Ω\x1b", 2),
        ("read Ω\x1b.csv", 2),
        ("init Ω\x1b", 0),
    ],
)
def test_no_command_prints_a_control_character_or_fails_on_cp1252(command, exits, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\n")
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(sys, "stderr", stream)
    code = main(command.split(" "))
    stream.flush()
    printed = stream.buffer.getvalue().decode("cp1252")
    assert code == exits, printed
    assert printed
    assert not re.search("[\0-\t\v-\x1f\x7f-\x9f]", printed)
