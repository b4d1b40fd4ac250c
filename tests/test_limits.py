"""What is too large, or damaged, gets a quick and clear refusal."""

import subprocess
import sys

import pytest

import ecopt
from ecopt.case import memory
from ecopt.cli import main
from ecopt.formulations.dispatch import dispatch
from support.small import small

HEAD = (
    '[time]\nstart = "2024-01-01"\nstep_minutes = 1\nsteps = {}\n[tariff]\nbuy = 0.3\nsell = 0\n[members]\n'
)
SMALL = HEAD.format(2) + "a = { load_kw = 1 }\nb = { load_kw = 2 }\n"
DEEP = ".".join("k" * 900)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEAD.format(5_000_000) + "a = { load_kw = 1 }", "5,000,000 steps of 1 members"),
        (HEAD.format(350_400) + "".join(f"m{n} = {{ load_kw = 1 }}\n" for n in range(2000)), "there are 4.0"),
        (SMALL + '[options]\nshares = "shapley"\nshare_samples = 10_000_000_000', "share_samples: is 10,000"),
        (SMALL + f"{DEEP} = 1", "line 11: has a key of over 32 parts"),
        (SMALL + f"[{DEEP}]", "line 11: has a key of over 32 parts"),
        (SMALL + "c = " + "{ k = " * 200 + "1" + " }" * 200, "members: is nested too deeply"),
    ],
    ids=["steps", "members", "samples", "key", "table", "inline tables"],
)
def test_a_scenario_beyond_a_limit(text, words, tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(memory, "memory_limit", lambda: 4e9)
    (path := tmp_path / "large.toml").write_text(text)
    assert main(["run", str(path)]) == 2
    errors = " ".join(capfd.readouterr().err.split())
    assert "large.toml" in errors
    assert words in errors


def test_a_deep_key_on_the_command_line(capfd):
    assert main(["run", "trilevel", "--set", f"members.{DEEP}=1"]) == 2
    assert "over 32 parts" in capfd.readouterr().err


def test_memory_that_runs_out_is_no_traceback(monkeypatch, capfd):
    monkeypatch.setattr("ecopt.studies.runner.run", lambda *_, **__: bytearray(2**62))
    assert main(["run", "trilevel"]) == 2
    assert "the memory ran out" in capfd.readouterr().err


ZEROING = """
import pathlib, ecopt
data = pathlib.Path("whole.nc").read_bytes()
for place in range(8, 7000, 256):
    pathlib.Path("damaged.nc").write_bytes(data[:place] + bytes(512) + data[place + 512 :])
    try:
        print(ecopt.Result.load("damaged.nc").objective)
    except ecopt.InputError as error:
        print(error)
"""


def test_a_result_with_zeroed_bytes_is_refused(tmp_path):
    """In a process of its own, as nothing can interrupt the loop that this guards against."""
    case = small(2, tariff={"buy": 1, "sell": 0}, members={"a": {"load_kw": 1}})
    dispatch(case).solve().save(tmp_path / "whole.nc")
    done = subprocess.run(
        [sys.executable, "-c", ZEROING], cwd=tmp_path, capture_output=True, text=True, timeout=300, check=True
    )
    assert "damaged.nc: is damaged at byte" in done.stdout
    assert all(line == "2.0" or line.startswith("damaged.nc: ") for line in done.stdout.splitlines())


def test_swedish_sundays_are_no_holidays():
    periods = {"free": {"days": ["holiday"]}, "other": {}}
    tariff = {"holidays": "SE", "periods": periods, "buy": {"free": 0, "other": 1}, "sell": 0}
    case = ecopt.Case(time={"start": "2024-01-06", "step_minutes": 1440, "steps": 2}, tariff=tariff)
    assert case.tariff.buy.values.tolist() == [0, 1]
