"""report.html, used as a reader would use it, in headless Chromium."""

import os
import shutil

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from playwright.sync_api import expect, sync_playwright

from fieldfit.estimators.flags import FLAGS
from fieldfit.observations.cells import Grid
from fieldfit.reports.maps.layers import COLOURS

CANVAS = "#main canvas"
PATIENCE_MS = 90_000  # the other worker's Ray may have both cores


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("chromium is not on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])


@pytest.fixture
def visit(browser):
    """Open a folder's report. Any script error, or request for another file, fails the test."""
    page = browser.new_page(viewport={"width": 1280, "height": 1100}, offline=True)
    page.set_default_timeout(PATIENCE_MS)
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: message.type != "error" or faults.append(message.text))
    page.on("request", lambda sent: sent.url.endswith("report.html") or faults.append(sent.url))

    def open_report(folder):
        page.goto((folder / "report.html").as_uri())
        return page

    yield open_report
    page.close()
    assert faults == []


def on_world_map(page, lon, lat):
    """Where a place is on the canvas when it shows the whole world, from 180°W to 180°E."""
    box = page.locator(CANVAS).bounding_box()
    return {"x": (lon + 180) / 360 * box["width"], "y": (90 - lat) / 180 * box["height"]}


def pointed_cell(page, position=None):
    page.locator(CANVAS).hover(position=position)
    return page.locator("#tooltip:visible b").inner_text().split()[1]


def cell_at(lon, lat, resolution=5):
    return Grid(resolution).label(np.array([[lon, lat]])).names[0]


def colour_at(page, position):
    script = "(canvas, {x, y}) => [...canvas.getContext('2d').getImageData(x, y, 1, 1).data]"
    return np.array(page.locator(CANVAS).evaluate(script, position)[:3]) / 255


def test_the_page_is_light(globe):
    assert (globe[0] / "report.html").stat().st_size < 1_000_000


def test_pointing_finds_the_right_cell_at_the_date_line_and_poles(visit, globe):
    page = visit(globe[0])
    for place in [(-40, 21), (179, 11), (-179, 11), (100, 88), (-80, 88), (100, -88), (-80, -88)]:
        assert pointed_cell(page, on_world_map(page, *place)) == cell_at(*place)


def test_pointing_shows_values_truth_and_flags(visit, globe):
    folder, cells = globe
    page = visit(folder)
    row = cells.iloc[1000]
    pointed_cell(page, on_world_map(page, row["lon"], row["lat"]))
    sd, lower, upper = row[["sd", "sd_lower", "sd_upper"]]
    texts = [f"{sd:.3g}", f"{lower:.3g} to {upper:.3g}", f"{upper - lower:.3g}", f"{sd / 1.1:.3g}"]
    assert page.locator("#tooltip tr:nth-child(3) td").all_inner_texts() == ["sd (K)", *texts]

    row = cells.iloc[1007]
    pointed_cell(page, on_world_map(page, row["lon"], row["lat"]))
    expect(page.locator("#tooltip")).to_contain_text(FLAGS[row["flags"][0]])


def test_the_switches_recolour_the_map(visit, globe):
    page = visit(globe[0])
    north, south = on_world_map(page, 170, 87), on_world_map(page, 170, -87)
    page.get_by_role("button", name="sd", exact=True).click()
    # sd and its width are greatest in the north, so the poles take the two ends of the scale.
    for button, label, colormap in [
        ("Interval width", "95% interval width", "magma_r"),
        ("Upper bound", "upper 95% bound", "viridis"),
    ]:
        page.get_by_role("button", name=button).click()
        expect(page.locator("#main figcaption")).to_have_text(f"sd: {label} (K)")
        assert colour_at(page, north) == pytest.approx(colormaps[colormap](1.0)[:3], abs=0.01)
    page.get_by_role("button", name="Lower bound").click()
    assert colour_at(page, south) == pytest.approx(colormaps["viridis"](0.0)[:3], abs=0.01)
    page.locator("#overview canvas").first.click()
    expect(page.locator("#main figcaption")).to_have_text("range: true value (km)")


def test_flagged_cells_can_be_marked(visit, globe):
    folder, cells = globe
    page = visit(folder)
    flagged, plain = (on_world_map(page, *cells.loc[i, ["lon", "lat"]]) for i in (1007, 1000))
    before = colour_at(page, flagged), colour_at(page, plain)
    page.get_by_role("button", name="Mark flagged cells").click()
    assert before[0] == pytest.approx(to_rgb(COLOURS["missing"]), abs=0.1)  # lines may cross it
    assert colour_at(page, flagged) == pytest.approx(to_rgb(COLOURS["flag"]), abs=0.1)
    assert list(colour_at(page, plain)) == list(before[1])


def test_zoom_pan_and_fit(visit, globe):
    page = visit(globe[0])
    spot = on_world_map(page, -80, 42)
    page.get_by_role("button", name="Zoom in").click()
    assert pointed_cell(page, spot) == cell_at(-40, 21)
    box = page.locator(CANVAS).bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] + spot["x"] + box["width"] / 4, box["y"] + spot["y"], steps=3)
    page.mouse.up()
    assert pointed_cell(page, on_world_map(page, 10, 42)) == cell_at(-40, 21)
    page.get_by_role("button", name="Fit to data").click()
    assert pointed_cell(page, on_world_map(page, -40, 21)) == cell_at(-40, 21)


def test_simulated_data_say_so_and_show_the_truth(visit, globe):
    page = visit(globe[0])
    page.locator("footer").scroll_into_view_if_needed()
    expect(page.get_by_text("Simulated data", exact=True)).to_be_in_viewport()
    expect(page.locator("#overview canvas")).to_have_count(9)
    expect(page.locator("#summary tr:last-child td:last-child")).to_have_text("100%")
    expect(page.locator("#dropped td")).to_have_text(["low quality", "1,234"])
    flag, meaning = next(iter(FLAGS.items()))
    expect(page.locator("#flags td")).to_have_text([flag, "49", meaning])
    expect(page.locator("#provenance")).to_contain_text("models:/quickstart/3")


def test_a_region_across_the_date_line_opens_centred(visit, pacific):
    page = visit(pacific[0])
    centre = cell_at(180, -35, 6)
    assert pointed_cell(page) in [centre, *Grid(6).neighbours(centre)]
    expect(page.locator("#overview canvas")).to_have_count(6)
    expect(page.get_by_text("Simulated data")).to_have_count(0)


def test_a_map_with_no_estimates_still_opens(visit, no_estimates):
    folder, cells = no_estimates
    expect(visit(folder).locator("#counts")).to_contain_text(f"0 of {len(cells)} cells estimated")


def test_text_from_users_stays_text(visit, make_map):
    text = '</script><i id="mine">a & b</i> {{ 1 }} $\\nothing$ °C'
    facts = dict.fromkeys(["title", "model", "value_name", "value_unit"], text)
    page = visit(make_map(1, sources=[text], dropped={text: 1}, **facts)[0])
    page.locator(CANVAS).hover()
    for place in ("h1", "#tooltip", "#overview", "#dropped", "#provenance", "#summary"):
        expect(page.locator(place)).to_contain_text(text)
    expect(page.locator("#mine")).to_have_count(0)


def test_direction_marks_turn_with_the_projection_and_fade(visit, directed):
    folder, cells = directed
    page, cells = visit(folder), cells.dropna()
    page.get_by_role("button", name="anisotropy", exact=True).click()

    def darkest(lat, bearing):
        """Near a point 5° along the ground from the centre of a cell at about this latitude."""
        inner = cells[cells["lon"].abs() < 150]
        row, turn = inner.loc[(inner["lat"] - lat).abs().idxmin()], np.radians(bearing)
        lon = row["lon"] + 5 * np.sin(turn) / np.cos(np.radians(row["lat"]))
        spot = on_world_map(page, lon, row["lat"] + 5 * np.cos(turn))
        return min(colour_at(page, spot | {"x": spot["x"] + dx}).max() for dx in (-1, 0, 1))

    assert darkest(55, 45) < 0.15 < darkest(55, 135)
    assert darkest(0, 45) > 0.15
    assert darkest(-55, 45) > 0.15
    marks = page.evaluate("main.layer.marks.map(([opacity, lines]) => lines.length)")
    assert marks == [cells["lat"].between(*band).sum() for band in [(20, 82), (-20, 20)]]


def test_angles_outliers_and_the_gain_are_reported(visit, directed):
    folder, cells = directed
    page = visit(folder)
    covered = f"{(cells.dropna()['lat'] <= -20).mean():.0%}"
    expect(page.locator("#summary tr", has_text="angle (degrees)")).to_contain_text(covered)
    expect(page.locator("#summary tr", has_text="% set aside")).to_contain_text("2.5")
    expect(page.locator("#gain tr:nth-child(2) td:last-child")).to_contain_text("75.0%")
    page.get_by_role("button", name="angle", exact=True).click()
    colours = page.evaluate("[-30, 150, 0, 179.9, 90].map((angle) => colourOf(main.layer, angle))")
    assert colours[0] == colours[1] != colours[2] == colours[3] != colours[4]
    page.get_by_role("button", name="outliers", exact=True).click()
    page.locator(CANVAS).hover()
    expect(page.locator("#tooltip")).to_contain_text("outliers (% set aside)")
