"""The manual's links lead somewhere, and its core examples run."""

import re
import tomllib
from pathlib import Path

import pytest

from rampwatch.config.alerts import AlertRule

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    return {
        re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
        for title in re.findall(r"(?m)^#+ (.*)", page.read_text())
    }


def example(page, language):
    return re.search(rf"(?s)```{language}\n(.*?)```", (ROOT / "docs" / page).read_text())[1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()] == []


def test_the_notebook_example_runs():
    names = {}
    exec(example("methods.md", "python"), names)
    assert names["increments"].get().flatness.shape == (2, 4)


def test_the_example_rule_is_valid():
    assert AlertRule(**tomllib.loads(example("alerts.md", "toml"))["alerts"][0]).threshold_w == 200_000
