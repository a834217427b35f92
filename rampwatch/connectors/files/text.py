"""Bytes to text."""

from pathlib import Path


def read_text(path: Path | str, encoding: str | None = None) -> str:
    return Path(path).read_text(encoding or "utf-8-sig")
