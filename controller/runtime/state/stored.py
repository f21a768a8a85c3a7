"""Small JSON files in the state folder, which are replaced whole and carry a format version."""

import json
import os
from codecs import BOM_UTF8
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from adapters.files.output import write_atomically
from config.errors import OperationError

FORMAT_VERSION = 2
RUNNING_SITE = "running-site.toml"


class Stored(BaseModel):
    model_config = ConfigDict(ser_json_inf_nan="strings")

    version: int


class DamagedFileError(OperationError):
    """The file is there, but cannot be understood."""


Content = TypeVar("Content", bound=Stored)


class StoredFile(Generic[Content]):
    """`upgrade` turns a document of version 1 into one of today. Unless the file is one that people
    edit, a time without a zone is damage."""

    def __init__(
        self,
        path: Path,
        model: type[Content],
        upgrade: Callable[[dict[str, Any]], dict[str, Any]] | None = None,
        *,
        edited: bool = False,
    ) -> None:
        self.path = path
        self._model, self._upgrade, self._edited = model, upgrade, edited

    def read(self) -> Content | None:
        try:
            text = self.path.read_bytes().removeprefix(BOM_UTF8)
            document = json.loads(text)
        except FileNotFoundError:
            return None
        except (OSError, ValueError, RecursionError) as error:
            raise DamagedFileError(f"{self.path}: cannot be read: {error}") from error
        version = document.get("version") if isinstance(document, dict) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise OperationError(f"{self.path}: was written by a newer chase-ems; upgrade")
        try:
            if version == 1 and self._upgrade:
                text = json.dumps(self._upgrade(document)).encode()
            content = self._model.model_validate_json(text)
        except (AttributeError, KeyError, TypeError) as error:
            raise DamagedFileError(f"{self.path}: is damaged: {error!r}") from error
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"]))
            raise DamagedFileError(f"{self.path}: is damaged: {place}: {first['msg']}") from error
        if not self._edited and _has_bare_time(content.model_dump()):
            raise DamagedFileError(f"{self.path}: is damaged: a time has no zone")
        content.version = FORMAT_VERSION
        return content

    def write(self, content: Content) -> None:
        """Returns once the file would survive a power cut."""
        write_atomically(self.path, content.model_dump_json())
        folder = os.open(self.path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def set_aside(self) -> Path:
        """Keep a damaged file under another name."""
        number = 1
        while (kept := self.path.with_name(f"{self.path.name}.damaged-{number}")).exists():
            number += 1
        return self.path.rename(kept)


def _has_bare_time(value: object) -> bool:
    if isinstance(value, datetime):
        return value.tzinfo is None
    if isinstance(value, dict):
        value = [*value.values()]
    return isinstance(value, list | tuple) and any(map(_has_bare_time, value))
