"""The participant report in a browser."""

import re

import numpy as np
import pytest

from bids_gbf.derivatives.results import find_results
from tests.reports.browser import opened

# Places on the canvas in the lateral view, as shares of its width and height.
PLACES = {"superiortemporal-lh": (0.2, 0.72), "lateraloccipital-rh": (0.54, 0.63)}


@pytest.fixture(scope="module")
def browsing(study):
    with opened(study.out / "sub-01.html") as visit:
        yield visit


@pytest.fixture
def visit(browsing):
    browsing.choose("Measure", "Band power")
    browsing.choose("Method", "GBF")
    browsing.press("Lateral")
    yield browsing
    assert browsing.errors == [] and browsing.requests == []


@pytest.fixture(scope="module")
def unit(study):
    return find_results(study.out, "01")[0][0]


def reading(visit, place):
    """The region, and its value in SI units."""
    text = visit.hover(*place).replace("−", "-")
    region, value, unit = re.fullmatch(r"(\S+): (\S+) (\S+)", text).groups()
    factor = {"n": 1e-9, "p": 1e-12, "f": 1e-15, "%": 0.01}[unit.lstrip("(")[0]]
    return region, float(value) * factor ** (2 if "²" in unit else 1)


def test_every_control_changes_the_picture(visit):
    page, pictures = visit.page, [visit.picture()]

    def drag():
        visit.hover(0.25, 0.5)
        box = page.locator(".viewer .cortex").bounding_box()
        page.mouse.down()
        page.mouse.move(box["x"] + 400, box["y"] + 150)
        page.mouse.up()

    for act in (
        lambda: visit.choose("Band", "alpha (8–13 Hz)"),
        lambda: visit.choose("Method", "eLORETA"),
        lambda: visit.choose("Condition", "left"),
        lambda: visit.choose("Measure", "ERD/ERS"),
        lambda: visit.choose("Measure", "Evoked response"),
        lambda: page.fill(".viewer .time", "10"),
        lambda: visit.press("Medial"),
        drag,
        lambda: page.select_option(".viewer .shape", "Folded"),
        lambda: page.fill(".viewer .threshold", "50"),
    ):
        act()
        assert visit.picture() not in pictures
        pictures.append(visit.picture())
    assert page.text_content(".viewer .clock") == "−150 ms"
    page.fill(".viewer .threshold", "0")
    paused = visit.picture()
    visit.press("Play")
    page.locator(".viewer .clock").filter(has_not_text="−150 ms").wait_for()
    visit.press("Pause")
    assert visit.picture() != paused
    page.select_option(".viewer .shape", "Inflated")


def test_every_image_loads(visit):
    widths = visit.page.locator("img").evaluate_all("all => all.map(img => img.naturalWidth)")
    assert len(widths) > 50 and min(widths) > 0


def test_pointing_names_the_region_and_its_value(visit, unit):
    visit.choose("Condition", "(whole recording)")
    visit.choose("Band", "alpha (8–13 Hz)")
    power, (labels, regions) = unit.maps("power", "gbf")["all", "alpha"], unit.atlas_labels("DK")
    for expected, place in PLACES.items():
        region, value = reading(visit, place)
        assert region == expected
        assert np.abs(power[labels == regions.index(region)] / value - 1).min() < 0.06
    assert visit.hover(0.5, 0.02) == ""
    visit.press("Medial")
    assert visit.hover(0.27, 0.6) == "medial wall"


def test_a_response_opens_at_its_peak_over_the_planted_source(visit, unit):
    visit.page.reload()
    visit.wait()
    visit.choose("Measure", "Evoked response")
    visit.choose("Condition", "right")
    time = float(visit.page.text_content(".viewer .clock").split()[0]) / 1000
    assert time == pytest.approx(0.12, abs=0.02)
    estimate, (labels, regions) = unit.response("gbf", "right"), unit.atlas_labels("DK")
    values = estimate.kernel @ estimate.data[:, np.abs(estimate.times - time).argmin()]
    (region, left), (_, right) = (reading(visit, (x, 0.22)) for x in (0.29, 0.71))
    assert left > 3 * abs(right)
    assert np.abs(values[labels == regions.index(region)] / left - 1).min() < 0.06


def test_a_click_shows_where_a_region_leaks(visit, unit):
    visit.choose("Measure", "Leakage")
    before, (active, other) = visit.picture(), PLACES
    visit.hover(*PLACES[active])
    visit.page.mouse.down()
    visit.page.mouse.up()
    assert visit.page.input_value(".viewer select[name=Seed]") == active
    assert visit.picture() != before
    for method, label in (("gbf", "GBF"), ("eloreta", "eLORETA")):
        visit.choose("Method", label)
        for region in (active, other):
            expected = unit.leakage(method, "DK").loc[active, region]
            assert reading(visit, PLACES[region]) == (region, pytest.approx(expected, rel=0.08))
