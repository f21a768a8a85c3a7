"""The example sites that `init` writes and `demo` runs."""

from pathlib import Path
from typing import Literal

from config.errors import InputError

Example = Literal["small", "hospital", "district", "campus"]


def example_file(example: Example) -> Path:
    return Path(__file__).parent / "sites" / f"{example}.toml"


def chosen_file(config_path: Path | None, example: Example | None, default: Path) -> Path:
    if config_path and example:
        raise InputError("--example: give it or --config, not both")
    return example_file(example) if example else config_path or default
