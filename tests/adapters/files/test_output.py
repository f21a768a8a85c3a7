import csv
import math
import os

import pytest

from adapters.files.output import check_output, csv_text, write_atomically
from config.errors import InputError, OperationError


@pytest.mark.parametrize(
    "text", ["=1+1", "+SUM(A1)", "-2+3", "@cmd", "\t=1", "  =1", "a;=1", "a\n=1"]
)
def test_text_cannot_become_a_formula_with_any_separator(text):
    lines = csv_text([text], [[text]]).replace('"', "").splitlines()
    for separator in ",;\t":
        cells = [cell for row in csv.reader(lines, delimiter=separator) for cell in row]
        assert not any(cell.lstrip().startswith(("=", "+", "-", "@")) for cell in cells)


def test_negative_numbers_stay_numbers_and_unknown_ones_are_empty():
    row = [-1.5, -3, "-0.25", -0.0, 2.0, math.nan, None, "unit-1"]
    assert csv_text("abcdefgh", [row]) == "a,b,c,d,e,f,g,h\n-1.5,-3,-0.25,0,2,,,unit-1\n"


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "out.csv", "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OperationError, match="No space"):
        write_atomically(tmp_path / "out.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_replaced_file_keeps_its_mode_and_its_links(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    write_atomically(link, b"new")
    assert (link.is_symlink(), target.read_text()) == (True, "new")
    assert target.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("name", "message"),
    [(".", "is a folder"), ("no/out", "does not exist"), ("in", "also an input")],
)
def test_a_path_that_cannot_take_the_output_is_refused_beforehand(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        check_output(tmp_path / name, inputs=[None, tmp_path / "in"])
