from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from rampwatch.app.sites.overview import down
from rampwatch.config.services import DashboardSection
from rampwatch.dashboard import serve_overview, summary
from tests.support.dashboard import HOSTILE, client, visit

ANY_PORT = DashboardSection(port=0)


def test_health_and_metrics_cover_every_site(warm):
    sites = [summary(warm.service) | {"url": warm.url}]
    with serve_overview(ANY_PORT, lambda: sites) as url, client(url) as http:
        assert http.get("healthz").status_code == 200
        sites.append(down('odd "name"\n', "its process ended"))
        health = http.get("healthz")
        assert (health.status_code, health.json()["problems"]) == (503, {'odd "name"\n': "its process ended"})
        assert http.get("api/sites").json()["sites"] == sites
        families = text_string_to_metric_families(http.get("metrics").text)
    found = {family.name: {s.labels["site"]: s.value for s in family.samples} for family in families}
    assert found["rampwatch_up"] == {"test": 1, 'odd "name"\n': 0}
    assert found["rampwatch_power_watts"] == {"test": sites[0]["power_w"]}


def test_the_page_follows_its_sites(browser, warm):
    live = summary(warm.service) | {
        "freshness": "live",
        "condition": "calm",
        "power_w": 6000.0,
        "url": warm.url,
    }
    sites = [live, live | {"site": "second", "url": "javascript:alert(1)", "node": "rack-2 1a2b"}]
    with serve_overview(ANY_PORT, lambda: sites) as url, visit(browser, url) as page:
        expect(page.locator("#power strong")).to_have_text("12.0 kW")
        expect(page.locator("#sites li").last).to_contain_text("on rack-2 1a2b")
        expect(page.locator("#sites a")).to_have_attribute("href", warm.url)
        sites[1] = down(HOSTILE, f"no file {HOSTILE}")
        expect(page.locator("#running strong")).to_have_text("1 of 2")
        expect(page.locator("#sites li").first).to_have_text(f"{HOSTILE}Downno file {HOSTILE}")
        expect(page.locator("#power strong")).to_have_text("6.00 kW")
