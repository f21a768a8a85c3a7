"""A call that a release offered can still be made."""

import importlib
import inspect
from functools import reduce
from pathlib import Path

import pytest


def offered():
    for line in Path(__file__).with_name("public_names.txt").read_text().splitlines():
        if line.startswith("["):
            module = line.strip("[]")
        elif line and not line.startswith("#"):
            yield module, line


@pytest.mark.parametrize(("module", "line"), list(offered()))
def test_a_released_name_takes_the_same_arguments(module, line):
    name, is_called, arguments = line.removesuffix(")").partition("(")
    found = reduce(getattr, name.split("."), importlib.import_module(module))
    if not is_called:
        return
    signature = inspect.signature(found)
    written = [word for word in arguments.split(", ") if word]
    by_place = [word.rstrip("=") for word in arguments.split("*")[0].split(", ") if word]
    assert signature.bind_partial(*by_place).arguments == {each: each for each in by_place}
    signature.bind(**{word.rstrip("="): None for word in written if word != "*"})
    signature.bind(**{word: None for word in written if word[-1] not in "=*"})
