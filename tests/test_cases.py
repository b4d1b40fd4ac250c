"""Scenarios whose first line gives the right answer. Each stands for a fault of another tool."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from ecopt.cli import main

CASES = sorted(Path(__file__).with_name("cases").rglob("*.toml"))
SCRIPTS = [
    path for path in sorted(Path(__file__).with_name("cases").rglob("*.py")) if "assert" in path.read_text()
]


def assert_holds(found, expected, tolerance):
    for key, value in expected.items():
        if isinstance(value, dict):
            assert_holds(found[key], value, tolerance)
        else:
            assert found[key] == pytest.approx(value, rel=tolerance, abs=tolerance), key


@pytest.mark.parametrize("flags", [[], ["--plain"]], ids=["fast", "plain"])
@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_the_answer_is_the_expected_one(path, flags, capfd):
    expected = json.loads(path.read_text().splitlines()[0].removeprefix("# expect:"))
    code = main(["run", str(path), "--json", *flags])
    output, errors = capfd.readouterr()
    assert code == expected.pop("exit", 0)
    for word in expected.pop("mentions", []):
        assert word in errors
    tolerance = expected.pop("tolerance", 1e-6)
    if expected:
        assert_holds(json.loads(output), expected, tolerance)


@pytest.mark.parametrize("path", SCRIPTS, ids=lambda path: path.stem)
def test_the_script_holds(path, tmp_path):
    ran = subprocess.run([sys.executable, path], cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
