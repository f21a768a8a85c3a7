"""Device profiles: the shipped ones are the TOML files in this folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from config.errors import InputError
from config.problems import suggestion

_SHIPPED = Path(__file__).parent


def shipped_profiles() -> list[str]:
    return sorted(path.stem for path in _SHIPPED.glob("*.toml"))


def find_profile(name: str, site_folder: Path) -> Path:
    """A file if the name ends in `.toml`. Else one in `profiles/`, a shipped one, or one beside."""
    if name.lower().endswith(".toml"):
        return site_folder / name
    # A site file that happens to have a shipped profile's name must not hide that profile.
    for folder in (site_folder / "profiles", _SHIPPED, site_folder):
        if (path := folder / f"{name}.toml").is_file():
            return path
    own = [path.stem for path in (site_folder / "profiles").glob("*.toml")]
    advice = suggestion(name, shipped_profiles() + own)
    raise InputError(
        f'no profile is named "{name}"'
        + (advice or f"; the shipped ones are {', '.join(shipped_profiles())}")
    )


def overlay(profile: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """The profile with a device's own keys on top. `false` in place of a table removes it."""
    merged = dict(profile)
    for key, value in own.items():
        below = merged.get(key)
        if isinstance(below, Mapping) and isinstance(value, Mapping):
            merged[key] = overlay(below, value)
        elif isinstance(below, Mapping) and value is False:
            del merged[key]
        else:
            merged[key] = value
    return merged
