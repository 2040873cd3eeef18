"""Case files: reading them, building what they describe, and running them into a folder."""

from pathlib import Path


def builtin_cases() -> dict[str, Path]:
    """The files of the built-in cases, by name."""
    return {path.stem: path for path in sorted(Path(__file__).with_name("builtin").glob("*.toml"))}
