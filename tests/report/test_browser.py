"""The page in Chromium, on a desktop and on a phone. It is opened from a file, and may load nothing else."""

import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest

from ecopt.formulations.dispatch import dispatch
from ecopt.report.page import page as report
from ecopt.report.timeline import MOST_POINTS
from support import results
from support.results import FORMULA, SCRIPT, SLASHED

DESKTOP = {"viewport": {"width": 1200, "height": 900}}
PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}
POWER = "figure:has(h3:text-is('Power'))"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if (program := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("no chromium on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def opened(browser, tmp_path):
    errors, requests = [], []

    def open_page(result, device=DESKTOP):
        (path := tmp_path / "page.html").write_text(report(result, member_series=True), "utf-8")
        page = browser.new_context(offline=True, timezone_id="America/Denver", **device).new_page()
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        return drawn(page)

    yield open_page
    for context in browser.contexts:
        context.close()
    assert errors == []
    assert [url for url in requests if not url.startswith(("file:", "data:"))] == []


def drawn(page):
    page.evaluate("new Promise(requestAnimationFrame)")
    page.wait_for_selector("body[data-drawn=yes]")
    return page


@cache
def home(steps, start):
    """Its import in kW is the number of the quarter hour."""
    tables = {"members": {"home": {"load_kw": np.arange(steps) + 1.0}}, "tariff": {"buy": 1, "sell": 0}}
    tables |= dict.fromkeys(["batteries", "neighbours", "feeder"])
    return dispatch(results.community(steps, 15, start, **tables)).solve()


def press(page, *names):
    for name in names:
        page.click(f"#zoom [name='{name}']")
        drawn(page)


def imports(page):
    return page.eval_on_selector(f"{POWER} .plot", "plot => plot.data[0].y.slice(0, -1)")


def at(page, share):
    """The point that lies this far across the plot of power."""
    page.locator(POWER).evaluate("figure => figure.scrollIntoView({block: 'center'})")
    area = page.locator(f"{POWER} .nsewdrag").bounding_box()
    return area["x"] + share * area["width"], area["y"] + area["height"] / 2


def drag(page, start, end):
    page.mouse.move(*at(page, start))
    page.mouse.down()
    page.mouse.move(*at(page, end), steps=3)
    page.mouse.up()
    page.wait_for_selector("#zoom:not(:has([aria-pressed=true]))")
    drawn(page)


def reading(page):
    return page.inner_text(f"{POWER} .readout").splitlines()[:2]


def unfold(page):
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    page.wait_for_selector("main:not(:has(.plot:empty))")
    return drawn(page)


def test_every_plot_is_drawn_and_names_stay_text(opened):
    page = unfold(opened(results.study()))
    marks = page.eval_on_selector_all(".plot", "all => all.map(p => p.querySelector('.trace path, image'))")
    assert len(marks) >= 10
    assert all(marks)
    for place in ("td", ".legend-list button", ".bars th"):
        assert {SCRIPT, FORMULA, SLASHED} <= set(page.locator(place).all_text_contents()), place
    assert "<b>mid</b>" in page.locator(".legend-list button").all_text_contents()
    assert page.inner_text(".verdict") == SCRIPT
    assert page.title() != "run"


def test_the_repeated_hour_reads_twice_by_keyboard(opened):
    page = opened(home(12, "2024-10-27 01:30"))
    page.focus(f"{POWER} .plot")
    read = [page.keyboard.press("ArrowRight") or reading(page) for _ in range(11)]
    starts = [heading.split(", ")[1].partition(" to ")[0] for heading, _ in read]
    twice = [f"02:{minute:02} +0{hour}:00" for hour in (2, 1) for minute in (0, 15, 30, 45)]
    assert starts == ["01:30", "01:45", *twice, "03:00"]
    assert [value for _, value in read] == [f"Import: {kw} kW" for kw in range(1, 12)]
    assert {"02:00+02:00", "02:00+01:00"} <= set(page.locator(f"{POWER} .xtick").all_text_contents())


def test_the_skipped_hour_has_no_width_and_a_step_reads_the_same_all_across(opened):
    page = opened(home(4, "2024-03-31 01:30"))
    for share in (0.27, 0.48):
        page.mouse.move(*at(page, share))
        assert reading(page) == ["31 Mar 2024, 01:45 to 03:00", "Import: 2 kW"]
    page.mouse.move(*at(page, 0.52))
    assert reading(page) == ["31 Mar 2024, 03:00 to 03:15", "Import: 3 kW"]
    assert not [tick for tick in page.locator(f"{POWER} .xtick").all_text_contents() if tick.startswith("02")]
    drag(page, 0.3, 0.7)
    assert imports(page) == [2, 3]
    press(page, "All")
    assert imports(page) == [1, 2, 3, 4]


def test_a_year_zooms_to_each_step_and_keeps_the_readers_date(opened):
    result = home(35_040, "2025-01-01 00:00")
    load = result.data.imports.to_series().tz_localize("UTC").tz_convert("Europe/Oslo")
    page = opened(result)
    assert np.allclose(imports(page), load.resample("D").mean())
    page.fill("#zoom input", "2025-01-23")
    press(page, "Week")
    assert np.allclose(imports(page), load.loc["2025-01-20":"2025-01-26"])
    press(page, "Day")
    assert np.allclose(imports(page), load.loc["2025-01-23"])
    press(page, "Month", "Later")
    assert np.allclose(imports(page), load.loc["2025-02"].resample("h").mean())
    assert len(imports(page)) <= MOST_POINTS
    assert page.input_value("#zoom input") == "2025-02-23"
    page.focus("#zoom input")
    drag(page, 9.5 / 28, 12 / 28)
    assert page.input_value("#zoom input") == "2025-02-10"
    ranges = page.eval_on_selector_all(
        "#schedule > figure .plot", "all => all.map(p => p.layout.xaxis.range)"
    )
    assert len(ranges) > 1
    assert all(each == ranges[0] for each in ranges)
    page.fill("#zoom input", "2025-10-26")
    assert np.allclose(imports(drawn(page)), load.loc["2025-10-26"])
    page.mouse.dblclick(*at(page, 0.5), delay=20)
    page.wait_for_selector("#zoom [name=All][aria-pressed=true]")


def test_a_tap_reads_a_step_and_keeps_the_zoom(opened):
    page = opened(home(192, "2025-01-01 00:00"), PHONE)
    page.tap("#zoom [name=Day]")
    for _ in range(2):
        page.touchscreen.tap(*at(drawn(page), 48.5 / 96))
    page.wait_for_timeout(400)  # plotly's time for a double click
    assert len(imports(page)) == 96
    assert reading(page) == ["1 Jan 2025, 12:00 to 12:15", "Import: 49 kW"]


@pytest.mark.parametrize("medium", ["screen", "print"])
def test_nothing_is_cut_off_on_a_phone_or_on_paper(opened, medium):
    page = unfold(opened(results.study(), PHONE if medium == "screen" else DESKTOP))
    width = 390
    if medium == "print":
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        page.emulate_media(media="print")
        page.set_viewport_size({"width": (width := 700), "height": 1000})
    beyond = """(all, width) => all.filter(each => each.getBoundingClientRect().right > width + 1
        || (each.matches("td, th") && each.scrollWidth > each.clientWidth + 1)).map(each => each.outerHTML)"""
    assert page.eval_on_selector_all("td, .bars th, dd, .main-svg, button", beyond, width) == []
    area, plot = (page.locator(f"{POWER} {each}").bounding_box() for each in (".nsewdrag", ".plot"))
    assert area["height"] > 0.7 * plot["height"]
    assert "-4.00 NOK" in page.locator(".bars td").all_inner_texts()


def test_a_plot_without_time_reads_by_keyboard(opened):
    result, figure = results.solved(), "figure:has(h3:text('along the feeder'))"
    page = opened(result)
    page.focus(f"{figure} .plot")
    page.keyboard.press("End")
    lowest = result.data.ac_voltage.sel(bus="far end").min().item()
    assert page.inner_text(f"{figure} .readout").splitlines() == [
        "bus far end",
        f"Lowest, AC flow: {lowest:.4g} pu",
    ]


def uncovered(page):
    """Whether the readout lies whole between the bar and the window's end."""
    bar, readout = (page.locator(each).bounding_box() for each in ("#zoom", f"{POWER} .readout"))
    return bar["y"] + bar["height"] <= readout["y"] <= page.viewport_size["height"] - readout["height"]


@pytest.mark.parametrize("device", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_the_bar_never_covers_the_readout(opened, device):
    page = opened(home(192, "2025-01-01 00:00"), device)
    page.evaluate("document.body.style.paddingBottom = '1000px'; scrollTo(0, 1e5)")
    page.focus(f"{POWER} .plot")
    page.keyboard.press("ArrowRight")
    assert uncovered(page)
    page.locator(f"{POWER} .plot").evaluate("plot => { plot.scrollIntoView(); scrollBy(0, 160) }")
    assert uncovered(drawn(page))
    assert page.locator(f"{POWER} .plot").bounding_box()["y"] < page.locator("#zoom").bounding_box()["height"]


@pytest.mark.parametrize("device", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_the_chosen_day_stays_through_zooming_and_a_reload(opened, device):
    page = opened(home(40 * 96, "2025-01-01 00:00"), device)
    (page.touchscreen.tap if device is PHONE else page.mouse.click)(*at(page, 22.5 / 40))
    assert reading(page) == ["23 Jan 2025", "Import, daily mean: 2,160.5 kW"]
    assert page.get_attribute("h3:text-is('Prices')", "data-level") == ", daily means"
    press(page, "Zoom in", "Zoom in", "Zoom in")
    assert imports(page)[0] <= 22 * 96 + 1 < 23 * 96 <= imports(page)[-1]
    press(page, "Week", "Day")
    assert imports(page) == list(range(22 * 96 + 1, 23 * 96 + 1))
    assert page.get_attribute("h3:text-is('Prices')", "data-level") == ""
    page.click("nav a[href='#schedule']")
    page.reload()
    assert imports(drawn(page))[0] == 22 * 96 + 1
    assert page.input_value("#zoom input") == "2025-01-23"
    page.fill("#zoom input", "2025-03-01")
    assert page.inner_text("#zoom output") == "The period runs from 1 Jan 2025 to 9 Feb 2025."


def test_a_table_shows_all_its_rows_and_keeps_its_labels_in_view(opened):
    index = pd.MultiIndex.from_product([[f"meter {n}" for n in range(20)], ["2025-01", "2025-02"]])
    wide = pd.DataFrame(np.ones((40, 30)) / 3, index).add_prefix("column ")
    page = unfold(opened(home(4, "2024-03-31 01:30").extended(tables={"wide": wide})))
    frame = page.locator("details:has(summary:text-is('Wide')) .scroll")
    assert frame.evaluate("each => each.scrollHeight <= each.clientHeight + 1 && each.clientHeight > 1000")
    cells = frame.locator("tbody tr:first-child td")
    before = [cells.nth(n).bounding_box() for n in range(3)]
    frame.evaluate("each => each.scrollLeft = 500")
    after = [cells.nth(n).bounding_box() for n in range(3)]
    assert [a["x"] - b["x"] for a, b in zip(after, before, strict=True)] == pytest.approx([0, 0, -500], abs=2)
