"""The manual's links lead somewhere, and its examples run. docs/developing.md explains the markers."""

import importlib
import re
import shlex
import shutil
import tomllib
from pathlib import Path
from typing import NamedTuple

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from rampwatch import load_site
from rampwatch.cli import app

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
COMMANDS = get_command(app).commands
FENCED = re.compile(r"(?ms)^(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)^```$")
SAMPLE = "rampwatch simulate config/sample/solar.toml --out out/sample.csv"


class Block(NamedTuple):
    marker: str
    language: str
    text: str

    @property
    def runs(self):
        return self.language in ("sh", "python") and not self.marker.startswith("not run: ")

    @property
    def commands(self):
        lines = self.text.replace("\\\n", " ").splitlines()
        return [words for line in lines if (words := shlex.split(line, comments=True))]


def blocks(page):
    return [Block(*found) for found in FENCED.findall(page.read_text("utf-8"))]


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


def each_page(wanted=None):
    """Every page, or those that have a wanted block."""
    pages = [page for page in PAGES if not wanted or any(map(wanted, blocks(page)))]
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


every_page = each_page()


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def run(words):
    assert words[0] == "rampwatch", f"mark this block as not run: {words}"
    done = CliRunner().invoke(app, words[1:], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    assert SAMPLE in (DOCS / "getting-started.md").read_text("utf-8")
    folder = tmp_path_factory.mktemp("sample")
    run(SAMPLE.replace("config/", f"{ROOT}/config/").replace("out/", f"{folder}/").split())
    return folder


@every_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_index_lists_every_page():
    listed = re.findall(r"(?m)^\| \[.*?\]\((.*?)\)", (DOCS / "README.md").read_text("utf-8"))
    assert sorted([*listed, "README.md"]) == sorted(page.name for page in DOCS.glob("*.md"))


def test_pages_that_the_source_names_exist():
    files = [
        path
        for folder in ("rampwatch", "config", "benchmarks")
        for path in (ROOT / folder).rglob("*")
        if path.suffix in (".py", ".toml", ".js", ".html")
    ]
    named = {name for path in files for name in re.findall(r"docs/[\w-]+\.md", path.read_text("utf-8"))}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


@every_page
def test_no_example_escapes_these_tests(page):
    assert re.findall(r"\n\n {4}\S.*|```.*", prose(page)) == []
    assert {block.language for block in blocks(page)} <= {"sh", "python", "toml", "csv", "sql", "text"}


@each_page(lambda block: block.runs)
def test_the_examples_run(page, sample, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "config", tmp_path / "config", ignore=shutil.ignore_patterns("state"))
    if SAMPLE not in page.read_text("utf-8"):
        shutil.copytree(sample, tmp_path / "out")
    # A service gets a free port, whatever else runs on this machine.
    with open(tmp_path / "config/sample/solar.toml", "a") as site:
        site.write("\n[mqtt]\nembedded = true\nport = 0\n")
    monkeypatch.chdir(tmp_path)
    names, said = {}, ""
    for block in blocks(page):
        if block.runs and block.language == "python":
            exec(compile(block.text, page.name, "exec"), names)
        elif block.runs:
            said += "".join(map(run, block.commands))
    for promised in re.findall(r"says `(.*?)`", prose(page)):
        assert promised in said
    for path in re.findall(r"`(out/[\w./]*)`", prose(page)):
        assert Path(path).exists()


@every_page
def test_commands_that_are_not_run_fit_the_command_line(page):
    for block in blocks(page):
        for program, *words in block.commands if block.language == "sh" else ():
            if program == "rampwatch":
                COMMANDS[words[0]].make_context(words[0], words[1:])
    for name, rest in re.findall(r"`rampwatch ([a-z]+)([^`]*)`", prose(page)):
        flags = {flag for option in COMMANDS[name].params for flag in (*option.opts, *option.secondary_opts)}
        assert set(re.findall(r"--[\w-]+", rest)) <= flags


@every_page
def test_every_flag_in_the_text_exists(page):
    options = [option for command in COMMANDS.values() for option in command.params]
    flags = {"--help", *(flag for option in options for flag in (*option.opts, *option.secondary_opts))}
    named = re.findall(r"--[\w-]+", " ".join(re.findall(r"`(--[^`]*)`", prose(page))))
    assert set(named) <= flags


@each_page(lambda block: block.language == "toml")
def test_toml_blocks_load_as_part_of_a_site_file(page, tmp_path, monkeypatch):
    monkeypatch.setenv("NTFY_URL", "http://127.0.0.1/plant")
    ids = "inv1", "roof", "shed", "barn", "mast"
    rows = [f"{name},inverter,250000,east\n" for name in ids]
    (tmp_path / "sensors.csv").write_text("".join(["id,kind,rated_w,group\n", *rows]))
    for block in blocks(page):
        if block.language == "toml":
            text, sections = block.text, tomllib.loads(block.text)
            if "capacity_wh" not in text:
                text = text.replace("[battery]\n", "[battery]\ncapacity_wh = 100000\n")
            if "site" not in sections:
                text += '[site]\nname = "site"\nsensors = "sensors.csv"\nnormalise = "rated"\n'
            (tmp_path / "site.toml").write_text(text, "utf-8")
            site = load_site(tmp_path / "site.toml")
            assert site.model_fields_set >= sections.keys()


def test_the_python_page_names_what_exists():
    text = prose(DOCS / "python.md")
    rows = re.findall(r"(?m)^\| `(\w+\.\w+)` \| (`.*`) \|$", text)
    faces = re.findall(r"(?m)^\| [A-Z]\w+ \| (`.*`) \|", text)
    assert rows and faces
    for module, names in [*((f".{module}", names) for module, names in rows), *(("", n) for n in faces)]:
        found = importlib.import_module(f"rampwatch.estimators{module}")
        assert [name for name in re.findall(r"`(\w+)`", names) if not hasattr(found, name)] == []
