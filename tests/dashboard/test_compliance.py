"""The statement of a running service, on its page."""

import io

import pandas as pd
import pytest
from playwright.sync_api import expect

from rampwatch.stream.compliance.stored import StoredScans
from tests.support.dashboard import HOSTILE, page_site, running_plant, visit

JULY_S = 1_782_864_000


@pytest.fixture(scope="module")
def plant(tmp_path_factory, broker):
    """It ran from 200 s before July with no battery to speak of, and fell once, 100 s into July."""
    folder = tmp_path_factory.mktemp("statement")
    sections = {"site": {"name": HOSTILE}, "battery": {"capacity_wh": 1, "power_w": 1}}
    config = page_site(folder, broker, compliance={"required_share": 0.9}, **sections)
    with running_plant(config) as plant:
        assert "no record of the plant" in plant.http.get("compliance").text
        plant.send(*[900] * 300, *[500] * 100, after_s=JULY_S - 201)
        plant.stored(JULY_S + 199)
        yield plant
    (config.site.state_dir / "results.db").unlink()
    assert StoredScans(config).statement().total.failing == 60


def test_the_csv_counts_the_violations_that_the_service_saw(plant):
    rows = pd.read_csv(io.StringIO(plant.http.get("compliance.csv?from=&to=").text))
    assert rows.start.tolist() == ["2026-06-30", "2026-07-01", "2026-06-29", "2026-06-01", "2026-07-01"]
    assert rows.scans.tolist() == [200, 200, 400, 200, 200]
    assert rows.failing[2] == plant.service.store.read("control")["violation"].sum() == 60
    assert set(rows.basis) == {"model"}


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("compliance?from=yesterday", 400, "must be a day"),
        ("compliance?month=7", 400, "no parameter"),
        ("compliance?from=2026-08-01", 200, "no scan"),
        ("compliance?to=9999-12-31", 200, "outside 1970"),
        ("compliance.csv?from=2026-08-01", 404, "no scan"),
    ],
)
def test_days_with_no_statement_get_the_reason(plant, path, status, words):
    answer = plant.http.get(path)
    assert (answer.status_code, words in answer.text) == (status, True)


def test_the_site_page_leads_to_the_latest_month_and_from_there_to_others(plant, browser):
    with visit(browser, plant.url) as page:
        page.get_by_role("link", name="Compliance").click()
        expect(page.locator("h1")).to_have_text(f"Ramp compliance of {HOSTILE}")
        expect(page.locator(".headline")).to_contain_text("not met 70.000 %")
        expect(page.locator("#basis")).to_contain_text("It rests on an estimate")
        expect(page.locator("#events")).to_contain_text("4.8 kW down")
        page.get_by_role("link", name="Earlier").click()
        expect(page.locator("#days tbody")).to_contain_text("Tue 2026-06-30")
        page.get_by_label("to", exact=True).fill("2026-07-01")
        page.get_by_role("button", name="Show").click()
        expect(page.locator("#days tbody tr")).to_have_count(2)
        page.set_viewport_size({"width": 360, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.emulate_media(media="print")
        expect(page.get_by_role("navigation")).to_be_hidden()
