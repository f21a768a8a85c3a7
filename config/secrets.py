"""Secrets, which are named in the site file but never stand in it."""

import os
from pathlib import Path

from pydantic import SecretStr

from config.errors import InputError
from config.text import decode, read_bytes


def read_secret(name: str) -> SecretStr:
    """The systemd credential of that name, or else the environment variable."""
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    value = ""
    if folder and (path := Path(folder) / name).is_file():
        value = decode(read_bytes(path, limit_mb=1), path).strip()
    value = value or os.environ.get(name, "").strip()
    if not value:
        raise InputError(
            f"the secret {name} is not set: give it as an environment variable "
            "or a systemd credential of that name"
        )
    return SecretStr(value)
