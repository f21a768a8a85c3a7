"""What every table of the site file has in common."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo


class Table(BaseModel):
    """A TOML table. The docstring under a key is its entry in the configuration reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def site_folder(info: ValidationInfo) -> Path:
    """The folder of the site file being validated."""
    return Path((info.context or {}).get("folder", "."))


def _beside_site_file(path: Path, info: ValidationInfo) -> Path:
    if not str(path).isprintable():
        raise ValueError("holds a control character; write a path with / or in 'single quotes'")
    try:
        return site_folder(info) / path.expanduser()
    except RuntimeError as error:
        raise ValueError("names a home folder that does not exist") from error


def _printable(name: str) -> str:
    if not name.strip() or not name.isprintable():
        raise ValueError("must be one line of printable text, and not blank")
    return name


# Strict, so that `true` is not read as 1. The ceiling keeps the solver's numbers meaningful.
Number = Annotated[float, Field(strict=True, ge=-1e9, le=1e9)]
NonNegative = Annotated[float, Field(strict=True, ge=0, le=1e9)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e9)]
Name = Annotated[str, Field(max_length=100), AfterValidator(_printable)]
SitePath = Annotated[Path, AfterValidator(_beside_site_file)]
