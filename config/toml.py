"""Reading a TOML file as people save it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from config.errors import InputError
from config.text import decode, read_bytes

_SYNTAX_HINTS = {
    "[“”‘’]": 'use straight quotes (")',
    r"=\s*-?\d+,\d": "write numbers with a decimal point and no thousands separator",
    r'"[^"]*\\': "write a path with / or in 'single quotes'",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*[A-Za-z]": "put text in quotes",
}


def read_toml(path: Path) -> dict[str, Any]:
    text = decode(read_bytes(path, limit_mb=5), path)
    # Text pasted from a web page or a word processor is often spaced with no-break spaces.
    text = re.sub(r"""(?m)^[^"'\n]*""", lambda unquoted: unquoted[0].replace("\u00a0", " "), text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}{_hint(error, text)}") from error


def _hint(error: Exception, text: str) -> str:
    number = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    hints = (hint for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, line))
    return next((f"; {hint}" for hint in hints), "")
