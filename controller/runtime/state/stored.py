"""Small JSON files in the state folder, which are replaced whole and carry a format version."""

import json
import os
from pathlib import Path
from typing import Generic, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from adapters.files.output import write_atomically
from config.errors import OperationError

FORMAT_VERSION = 1


class Stored(BaseModel):
    model_config = ConfigDict(ser_json_inf_nan="strings")

    version: int


class DamagedFileError(OperationError):
    """The file is there, but cannot be understood."""


Content = TypeVar("Content", bound=Stored)


class StoredFile(Generic[Content]):
    def __init__(self, path: Path, model: type[Content]) -> None:
        self.path = path
        self._model = model

    def read(self) -> Content | None:
        try:
            text = self.path.read_bytes()
            document = json.loads(text)
        except FileNotFoundError:
            return None
        except (OSError, ValueError) as error:
            raise DamagedFileError(f"{self.path}: cannot be read: {error}") from error
        version = document.get("version") if isinstance(document, dict) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise OperationError(f"{self.path}: was written by a newer chase-ems; upgrade")
        try:
            return self._model.model_validate_json(text)
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"]))
            raise DamagedFileError(f"{self.path}: is damaged: {place}: {first['msg']}") from error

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
