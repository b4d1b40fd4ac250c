"""formulation = "file.py:function"."""

import shutil
from pathlib import Path

import pytest

import ecopt
from ecopt import InputError
from ecopt.cli import main

LANGUAGE = Path(__file__).parents[1] / "cases" / "language"
SCENARIO = """
formulation = "model.py:fixed"
time = { start = "2026-01-05 00:00", step_minutes = 60, steps = 1 }
options = { times = 1 }
"""
MODEL = """
from __future__ import annotations
import ecopt

def fixed(case, *, times: int) -> ecopt.Model:
    from helpers import LEAST
    m = ecopt.Model(case)
    m.minimize(m.add_variables(LEAST * times, name="x"))
    return m
"""


def written(folder, least=3, model=MODEL):
    folder.mkdir(exist_ok=True)
    for name, text in {"s.toml": SCENARIO, "model.py": model, "helpers.py": f"LEAST = {least}"}.items():
        (folder / name).write_text(text)
    return folder / "s.toml"


def test_files_of_one_name_in_two_folders_stay_apart(tmp_path):
    first, second = (ecopt.load_scenario(written(tmp_path / str(least), least)) for least in (3, 4))
    assert [ecopt.run(each).objective for each in (first, second, first)] == [3, 4, 3]


@pytest.mark.parametrize("command", ["math", "diagnose"])
def test_the_other_commands_take_it(command, capsys):
    assert main([command, str(LANGUAGE / "own-device.toml")]) == 0
    assert "tank" in capsys.readouterr().out


def test_a_sweep_solves_again_when_a_file_changes(tmp_path):
    def swept():
        found = ecopt.sweep(tmp_path / "s.toml", {"options.times": [1, 2]}, store=tmp_path / "points")
        return found.objective.values.tolist(), len(list((tmp_path / "points").iterdir()))

    written(tmp_path)
    assert swept() == swept() == ([3, 6], 2)
    written(tmp_path, least=4)
    assert swept() == ([4, 8], 4)


def test_workers_need_no_file(tmp_path):
    folder = shutil.copytree(LANGUAGE, tmp_path / "gone")
    scenario = ecopt.load_scenario(folder / "own-device.toml", ["members.c={}", "members.d={}"])
    shutil.rmtree(folder)
    bills = ecopt.run(scenario, workers=2, plain=True).bills
    assert bills == pytest.approx({"a": 0.3, "b": 2.5, "c": 0, "d": 0})


@pytest.mark.parametrize(
    ("name", "model", "message"),
    [
        ("model.py", MODEL, 'name the function too, as in "model.py:'),
        ("model:fixed", MODEL, 'neither a name nor like "file.py:function"'),
        ("modle.py:fixed", MODEL, "modle.py: there is no such file; did you mean 'model.py'"),
        ("model.py:fix", MODEL, "model.py has no function 'fix'; did you mean 'fixed'"),
        ("model.py:fixed", "\ndef fixed(:", "model.py, line 2: SyntaxError"),
        ("model.py:fixed", "\n\nimport nowhere", "model.py, line 3: ModuleNotFoundError"),
        ("model.py:fixed", "def fixed(case, times): case.data.co2", "data.co2: is missing"),
    ],
)
def test_a_fault_is_named(tmp_path, name, model, message):
    with pytest.raises(InputError, match=f"s.toml: .*{message}"):
        ecopt.run(written(tmp_path, model=model), [f"formulation={name}"])
