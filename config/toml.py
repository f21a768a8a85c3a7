"""Reading a TOML file as people save it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from config.errors import InputError
from config.text import decode, read_bytes

# By what the parser says.
_ERROR_HINTS = {
    "Cannot overwrite": "this key or table is given twice",
    "Cannot (declare|mutate)": "this table is given twice; a list of them has [[double brackets]]",
}
# By what the line looks like. The first that matches is given.
_LINE_HINTS = {
    "[“”„‘’]": 'use straight quotes (")',
    r"^\s*(;|//)": "a comment begins with #",
    r"^\s*\[": "a header is [name] or [[name]], alone on its line",
    r"^\s*[\w.-]+\s*:": "write key = value",
    r"^[^=]*$": "a line that is not key = value must begin with #",
    r"=\s*(#|$)": "give a value, or leave the key out",
    r'"[^"]*\\': "write a path with / or in 'single quotes'",
    r"=\s*[−–]": "write the minus sign as -",
    r"=\s*\d+\.\d+\.\d+\.\d|=\s*\d\d?:\d\d": "put an address or a time of day in quotes",
    r"=\s*\d\d?[./]\d\d?[./]\d": "write a date as 2026-01-31",
    r"=\s*-?\d+[, '.]\d+[,.]|=\s*-?\d+[, ']\d": (
        "write numbers with a decimal point and no thousands separator"
    ),
    r"=\s*-?(\.\d|0\d|\d+\.(\s|$))": "write numbers as 0.5, 5 or 5.0",
    r"=\s*(-?[\d.]+\s*[^\s\d.#]|[€$£])": "write the number alone; the key's name has the unit",
    r"(?i)=\s*(true|false|yes|no)\s*(#|$)": "write true or false, in lower case",
    r"=\s*[A-Za-z/]": "put text in quotes",
}
# Text pasted from a web page or a word processor has spaces that TOML does not know.
_PLAIN_SPACES = str.maketrans("\u00a0\u2009\u202f", "   ", "\u200b\ufeff")
# A whole word of accented letters is another code page, and the pair is one letter of UTF-8.
_NOT_WINDOWS_1252 = re.compile(rb"[\x80-\xff]{4}|\xc3[\x80-\xbf]")
# The parser's time and memory grow with the square of a key's parts.
_MAX_KEY_PARTS = 16
_MAX_MARKS = 200_000
_MAX_BARE_LETTERS = 1000
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)


def read_toml(path: Path) -> dict[str, Any]:
    content = read_bytes(path, limit_mb=5)
    text = decode(content, path).removesuffix("\x1a").translate(_PLAIN_SPACES)
    _check_encoding(content, path)
    _check_effort(text, path)
    try:
        # With a last newline, the parser names the line of a fault in the last one too.
        return tomllib.loads(f"{text}\n")
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {error}{_hint(str(error), text)}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: holds a number too long, or lists too deep, to read") from error


def _check_encoding(content: bytes, path: Path) -> None:
    """Windows-1252 decodes nearly anything, and a garbled name would be another unit."""
    if b"\0" in content or content.decode(errors="ignore").encode() == content:
        return
    for number, line in enumerate(content.splitlines(), start=1):
        if _NOT_WINDOWS_1252.search(line.partition(b"#")[0]):
            raise InputError(
                f"{path}: line {number}: the file's encoding is mixed or unknown; save it as UTF-8"
            )


def _check_effort(text: str, path: Path) -> None:
    """Refuse what no site needs, and would keep the parser or the checks after it busy."""
    bare = _TEXT_OR_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    if sum(map(bare.count, "=,.[{")) > _MAX_MARKS:
        raise InputError(f"{path}: has too many keys and values; the limit is about 100,000")
    for piece in re.finditer(r"[^=,\[\]{}\n]++", bare):
        if piece[0].count(".") >= _MAX_KEY_PARTS:
            cause = f"a key has more than {_MAX_KEY_PARTS} parts joined by dots"
        elif len(piece[0].strip()) > _MAX_BARE_LETTERS:
            cause = "a key or a number is too long to read"
        else:
            continue
        line = bare.count("\n", 0, piece.start()) + 1
        raise InputError(f"{path}: line {line}: {cause}")


def _hint(error: str, text: str) -> str:
    if not (number := re.search(r"at line (\d+)", error)):
        return "; a quote or a bracket is not closed"
    line = text.split("\n")[int(number[1]) - 1][:500]
    hints = [hint for pattern, hint in _ERROR_HINTS.items() if re.search(pattern, error)]
    if not error.startswith(("Unclosed", "Illegal")) or not line.isascii():
        hints += [hint for pattern, hint in _LINE_HINTS.items() if re.search(pattern, line)]
    return f"; {hints[0]}" if hints else ""
