"""Reading a site file."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from config.errors import InputError
from config.schema import SiteConfig
from config.wiring import wiring_problems

PAPER_SITE = Path(__file__).parent / "sites" / "paper.toml"
SMALL_SITE = Path(__file__).parent / "sites" / "small.toml"


def read_toml(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text())


def parse_site(document: Mapping[str, Any], path: Path) -> SiteConfig:
    """Validate a site file's tables. `path` names it in errors and anchors relative paths."""
    config = SiteConfig.model_validate(document, context={"folder": path.absolute().parent})
    if problems := list(wiring_problems(config.devices, config.generators, config.signals)):
        raise InputError("\n".join(problems))
    return config


def load_site(path: Path) -> SiteConfig:
    return parse_site(read_toml(path), path)
