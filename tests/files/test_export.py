import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ecopt import InputError, Result
from ecopt.files.export import sheets as export_sheets
from ecopt.files.export import xlsx as export
from support import results
from support.results import FORMULA, SCRIPT, SLASHED


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def workbook(result, folder):
    result.save(folder / "out.xlsx")
    return openpyxl.load_workbook(folder / "out.xlsx")


def test_csv_has_the_series_on_the_local_clock(tmp_path):
    study = results.study()
    study.save(tmp_path / "out.csv")
    series = pd.read_csv(tmp_path / "out.csv")
    assert series.time[2:4].tolist() == ["2024-10-27 02:00:00+02:00", "2024-10-27 02:00:00+01:00"]
    assert np.allclose(series[f"energy [kWh] {SCRIPT}"], study.data.energy[0])
    assert np.allclose(series[f"segment_energy [kWh] {SCRIPT} 2"], study.data.segment_energy[0, 1])
    assert np.allclose(series[f"pv [kW] {SLASHED}"], study.case.members.pv_kw[2])
    assert np.allclose(series["buy_price [NOK/kWh]"], study.case.tariff.buy)
    costs = pd.read_csv(tmp_path / "out-costs.csv")
    assert costs["amount [NOK]"].sum() == pytest.approx(study.objective)
    assert rows(tmp_path / "out-by-month.csv")[1] == ["2024-10", repr(study.data.monthly_peak.item())]


def test_names_stay_text_in_csv_and_numbers_stay_numbers(tmp_path):
    results.study().save(tmp_path / "out.csv")
    bills = rows(tmp_path / "out-bills.csv")
    assert bills[1:] == [[SCRIPT, "12.5"], [f"'{FORMULA}", "3.25"], [SLASHED, "-4.0"]]
    cells = [cell for path in tmp_path.iterdir() for row in rows(path) for cell in row]
    assert not [cell for cell in cells if cell.startswith("=")]
    assert rows(tmp_path / "out-windows.csv")[0] == ["start", "status", "gap", f"'{FORMULA}"]


def test_xlsx_holds_the_numbers_and_no_formula(tmp_path):
    study = results.study()
    book = workbook(study, tmp_path)
    assert book.sheetnames[:5] == ["summary", "checks", "bills", "costs", "cases"]
    assert list(book["bills"].values)[1:] == list(study.bills.items())
    kinds = {cell.data_type for sheet in book for row in sheet for cell in row}
    assert kinds == {"s", "n", "b", "d"}
    series = pd.read_excel(tmp_path / "out.xlsx", "series")
    assert series["time [Europe/Oslo]"].dt.hour[:5].tolist() == [0, 1, 2, 2, 3]
    assert np.array_equal(series["time [UTC]"], study.data.time)
    assert np.allclose(series["imports [kW]"], study.data.imports, rtol=1e-14)


@pytest.mark.parametrize("name", ["+1", "-1", "@SUM(A1)", " =1", "\t=1", "#N/A", "007", "a\x07b", "history"])
def test_other_names_that_a_spreadsheet_would_take_for_more(name, tmp_path):
    table = pd.DataFrame({name: [1.0]}, [name])
    result = Result(status="optimal", bills={name: -1.0}, own_tables={name: table, name.upper() + " ": table})
    book = workbook(result, tmp_path)
    assert (book["bills"]["A2"].data_type, book["bills"]["A2"].value) == ("s", name.replace("\x07", "?"))
    assert len(book.sheetnames) == 4
    result.save(tmp_path / "out.csv")
    assert rows(tmp_path / "out-bills.csv")[1][0] == ("'" if name.strip()[0] in "+-@=" else "") + name
    assert len(list(tmp_path.glob("*.csv"))) == 4


def test_a_table_beyond_excels_limits_continues_on_more_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "MOST_ROWS", 3)
    monkeypatch.setattr(export, "MOST_COLUMNS", 3)
    table = pd.DataFrame(np.arange(9).reshape(3, 3), list("pqr"), list("abc")).rename_axis("k")
    book = workbook(Result(status="optimal", own_tables={"t": table}), tmp_path)
    assert [list(book[name].values) for name in ("t", "t-2", "t-3", "t-4")] == [
        [("k", "a", "b"), ("p", 0, 1), ("q", 3, 4)],
        [("k", "c"), ("p", 2), ("q", 5)],
        [("k", "a", "b"), ("r", 6, 7)],
        [("k", "c"), ("r", 8)],
    ]


def test_too_many_series_go_into_long_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(export_sheets, "MOST_SERIES", 10)
    result = results.solved()
    result.save(tmp_path / "out.csv")
    assert "imports [kW]" in rows(tmp_path / "out.csv")[0]
    long = pd.read_csv(tmp_path / "out-by-member-and-time.csv").set_index(["member", "time"])
    assert np.allclose(long.loc[SLASHED, "pv [kW]"], result.case.members.pv_kw[2])
    assert long.index[3] == (SCRIPT, "2024-10-27 02:00:00+01:00")


def test_results_with_no_series(tmp_path):
    results.caseless().save(tmp_path / "own.csv")
    assert ["größe", "3.0"] in rows(tmp_path / "own.csv")
    by_plant = [["power plant", "in/out [t]"], [f"'{FORMULA}", "2.0"], ["b/c", "3.0"]]
    assert rows(tmp_path / "own-by-power-plant.csv") == by_plant
    summary = dict(workbook(results.infeasible(), tmp_path)["summary"].values)
    assert (summary["status"], summary["objective"]) == ("infeasible", None)
    assert "checks passed" not in summary
    assert "import_limit_kw" in summary["explanation"]


def test_no_csv_is_replaced_unless_all_can_be(tmp_path):
    (tmp_path / "out-costs.csv").mkdir()
    with pytest.raises(InputError, match=r"out-costs\.csv"):
        results.solved().save(tmp_path / "out.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["out-costs.csv"]
