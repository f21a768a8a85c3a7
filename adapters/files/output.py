"""Writing files whole or not at all, and CSV that is safe to open in a spreadsheet."""

import csv
import io
import math
import os
import re
import secrets
import shutil
import sys
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path

from config.errors import InputError, OperationError

_STDOUT = Path("/dev/stdout")
_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@＝＋－＠]")
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?([eE][-+]?\d+)?")
# A spreadsheet set to another separator splits our cells there, whatever the quotes.
_FORMULA_AFTER_SEPARATOR = re.compile(r'(?<=[;\t\r\n])(?=[ "]*[-=+@])')


def check_output(path: Path, *, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse, before any long work, a path that cannot be written or is one of the `inputs`."""
    if _is_stream(path):
        return
    folder = path.resolve().parent
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give a file name")
    if not folder.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise InputError(f"{path}: cannot be written: no permission")
    if any(source and source.resolve() == path.resolve() for source in inputs):
        raise InputError(f"{path}: is also an input, and would be overwritten")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace the file, so that a crash or a full disk leaves either the old or the new one."""
    check_output(path)
    data = content.encode() if isinstance(content, str) else content
    try:
        if path == _STDOUT:  # The command line keeps its own output on another descriptor.
            sys.stdout.buffer.write(data)
        elif _is_stream(path):
            path.write_bytes(data)
        else:
            _replace(path.resolve(), data)
    except OSError as error:
        raise OperationError(f"{path}: cannot be written: {error.strerror}") from error


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV in which no text can become a formula. None and NaN are empty, and times are UTC."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _is_stream(path: Path) -> bool:
    """A pipe or device, which is written to and never replaced."""
    return path == _STDOUT or path.is_fifo() or path.is_char_device()


def _replace(path: Path, data: bytes) -> None:
    draft = path.with_name(f".{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return repr(float(value) + 0.0).removesuffix(".0") if math.isfinite(value) else ""
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat().replace("+00:00", "Z")
    text = "" if value is None else str(value).replace("\r", " ")
    if _FORMULA.match(text) and not _NEGATIVE_NUMBER.fullmatch(text):
        text = f"'{text}"
    return _FORMULA_AFTER_SEPARATOR.sub("'", text)
