"""A full disk, SIGTERM or a locked file loses nothing, and what is stored names no folder."""

import gc
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import highspy
import netCDF4
import pytest

import ecopt
from ecopt.cli import main
from ecopt.outcome.paths import without_folders
from ecopt.solve import kernels

resource = pytest.importorskip("resource")
SCENARIO = """
time = { start = "2026-01-05", step_minutes = 60, steps = 96 }
tariff = { buy = 0.3, sell = 0 }
members.home.load_kw = 1.234
batteries.store = { capacity_kwh = 4, initial_soc = 0.5 }
"""


@contextmanager
def disk_full_after(size):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("share", [0.1, 0.99])
@pytest.mark.parametrize(
    "flags",
    [
        "--write m.lp",
        "--write m.mps",
        "--out r.nc",
        "--out r.csv",
        "--out r.xlsx",
        "--report r.html",
        "--setpoints s.csv",
    ],
)
def test_a_full_disk_leaves_the_old_file(write, flags, share, capsys):
    command = ["run", str(write("s.toml", SCENARIO)), *flags.split()]
    assert main(command) == 0
    before = contents()
    with disk_full_after(int(share * len(before[Path(command[-1])]))):
        assert main([*command, "--set", "tariff.buy=0.4"]) == 2
    assert f"{command[-1]}: cannot be written" in capsys.readouterr().err
    assert contents() == before
    gc.collect()  # what was left open prints its traceback now


def test_init_on_a_full_disk_can_be_repeated(write):
    with disk_full_after(5000):
        assert main(["init"]) == 2
    assert not contents()
    assert main(["init"]) == 0


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_json_on_a_full_disk_is_an_error(write):
    command = [sys.executable, "-m", "ecopt", "read", write("m.csv", "kW\n1\n2"), "--json"]
    with Path("/dev/full").open("w") as full:
        ran = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (ran.returncode, ran.stderr) == (
        2,
        "error: the output cannot be written: No space left on device\n",
    )


def test_sigterm_leaves_no_draft(write):
    from ecopt.files.writing import atomic

    before = {write("r.csv", "old"): b"old"}
    with pytest.raises(SystemExit, match="143"), atomic(Path("r.csv")), atomic(Path("r-costs.csv")):
        signal.raise_signal(signal.SIGTERM)
    assert contents() == before
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize(("out", "held"), [("r.xlsx", "r.xlsx"), ("r.csv", "r-costs.csv")])
def test_a_file_that_excel_holds_is_refused_before_the_solve(write, out, held, monkeypatch, capsys):
    command, usual = ["run", str(write("s.toml", SCENARIO)), "--out", out], Path.open
    assert main(command) == 0

    def as_on_windows(path, mode="r", *more, **keys):
        if path.name == held and "+" in mode:
            raise PermissionError(13, "Permission denied")
        return usual(path, mode, *more, **keys)

    monkeypatch.setattr(Path, "open", as_on_windows)
    monkeypatch.setattr(ecopt.Model, "solve", lambda *_, **__: pytest.fail("it was solved"))
    assert main(command) == 2
    assert f"{held}: is write-protected, or open in a program such as Excel" in capsys.readouterr().err


def twice(x):
    return 2 * x


@pytest.mark.parametrize("harm", ["index", "code", "full"])
def test_a_damaged_or_full_kernel_cache_costs_one_compilation(harm, tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def cache_hits():
        compiled = kernels._compile.__wrapped__(twice)
        assert compiled(2) == 4
        return sum(compiled.stats.cache_hits.values())

    if harm == "full":
        with disk_full_after(2000):  # room for the index, and not for the code
            cache_hits()
        assert not list(tmp_path.rglob("*.nb*"))
    else:
        cache_hits()
        next(tmp_path.rglob("*.nbi" if harm == "index" else "*.nbc")).write_bytes(b"\x80\x05damaged")
    assert [cache_hits(), cache_hits()] == [0, 1]


@pytest.mark.parametrize("name", ["m.lp", "m.mps"])
@pytest.mark.parametrize(("goal", "optimum"), [("minimize", 101), ("maximize", 110)])
def test_a_written_constant_is_a_fixed_column(name, goal, optimum, tmp_path):
    m, highs = ecopt.Model(), highspy.Highs()
    getattr(m, goal)(m.add_variables(1, 10, name="x") + 100)
    m.write(tmp_path / name)
    highs.silent()
    highs.readModel(str(tmp_path / name))
    highs.run()
    assert (highs.getLp().offset_, highs.getObjectiveValue()) == (0, optimum)


def test_a_stored_result_names_no_folder(write):
    folder = Path("Ann Lee").resolve()
    load = write(folder / "load.csv", "time,kW\n2026-01-05 00:00,1\n2026-01-05 01:00,2\nTotal,3")
    lines = write(folder / "lines.csv", "from,to,r_ohm,x_ohm,colour\n0,1,0.1,0.1,red")
    code = write(folder / "own.py", "from ecopt.formulations.dispatch import dispatch")
    text = f"""formulation = "{code}:dispatch"
    time.timezone = "UTC"
    tariff = {{ buy = 0.3, sell = 0 }}
    feeder = {{ voltage_v = 400, slack = "0", lines = "{lines}" }}
    members.home = {{ bus = "1" }}"""
    changes = [f'members.home.load_kw={{ file = "{load}" }}', f"members.home.load_kw.file={load}"]
    result = ecopt.run(write(folder / "s.toml", text), changes, write=folder / "m.lp")
    result.save("r.nc")
    with netCDF4.Dataset("r.nc") as file:
        manifest = file["ecopt/manifest/json"][:].tobytes().decode()
    assert "Ann Lee" not in manifest
    stored = ecopt.Result.load("r.nc")
    assert set(stored.scenario["files"]) >= {"lines.csv", "load.csv", "own.py", "s.toml"}
    assert {each.partition(":")[0] for each in stored.warnings} == {"lines.csv", "load.csv"}
    with pytest.raises(ecopt.InputError, match="is an input"):
        stored.save(load)


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        (r"C:\Users\O'Brien\s.toml", "s.toml"),
        (r"a.file='\\server\share\a.csv'", "a.file='a.csv'"),
        ('a.file=["/x/a.csv", "/y/b.csv"]', 'a.file=["a.csv", "b.csv"]'),
        ('a={ file = "meters/a.csv", unit = "EUR/MWh" }', 'a={ file = "meters/a.csv", unit = "EUR/MWh" }'),
    ],
)
def test_only_the_folders_of_absolute_paths_are_cut(text, kept):
    assert without_folders(text) == kept
