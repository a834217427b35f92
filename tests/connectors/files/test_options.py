from pathlib import Path
from typing import Any

import pytest
import typer
from typer.testing import CliRunner

from rampwatch.cli.file_options import with_file_options
from rampwatch.config.files import FileOptions
from rampwatch.core.errors import ConfigError
from rampwatch.core.tables.notes import flag_name


def run(*arguments):
    app, seen = typer.Typer(), []

    @app.command()
    @with_file_options
    def command(file_flags: dict[str, Any]) -> None:
        seen.append(file_flags)

    return CliRunner().invoke(app, arguments).exit_code, seen


@pytest.mark.parametrize("key", FileOptions.model_fields)
def test_every_key_has_its_flag_and_its_docs(key):
    code, seen = run(flag_name(key), "a=b" if key in ("columns", "where") else "1")
    assert (code, [*seen[0]]) == (0, [key])
    docs = (Path(__file__).parents[3] / "docs" / "files.md").read_text("utf-8")
    assert f"| `{key}` | `{flag_name(key)}" in docs


def test_flags_are_laid_over_the_site_file():
    _, (flags,) = run("--map", "x=b", "--separator", "tab", "--time-column", "d", "--time-column", "t")
    options = FileOptions(columns={"y": "a"}, separator=";", decimal=",").override(flags)
    assert options == FileOptions(
        columns={"x": "b", "y": "a"}, separator="\t", decimal=",", time_column=["d", "t"]
    )
    assert run("--map", "x")[0] == 2


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("encoding", "rot13"),
        ("separator", "ab"),
        ("timezone", "Mars"),
        ("scale", 0),
        ("time_format", "dd.MM.yyyy"),
        ("time_format", "%H:%M"),
        ("time_column", []),
    ],
)
def test_a_wrong_flag_is_named(key, value):
    with pytest.raises(ConfigError, match=f"^{flag_name(key)}: "):
        FileOptions().override({key: value})
