"""Small files that would keep the parser busy."""

import pytest

from config.errors import InputError
from config.toml import read_toml

DOTTED = ".".join("a" * 40_000)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{DOTTED} = 1", "line 2: a key has more than 16 parts"),
        (f"[{DOTTED}]", "line 2: a key has more than 16 parts"),
        (f"x = {{ {DOTTED} = 1 }}", "line 2: a key has more than 16 parts"),
        (" . ".join(['"#="', "'['"] * 9000) + " = 1", "line 2: a key has more than 16 parts"),
        (f'x = ["""a"""", {{ {DOTTED} = 1 }}]', "line 2: a key has more than 16 parts"),
        ("x = 0x" + "f" * 80_000, "line 2: a key or a number is too long"),
        ("x = [" + "1," * 300_000 + "]", "too many keys and values"),
    ],
    ids=lambda text: text[:12],
)
def test_what_would_take_long_is_refused_unparsed(tmp_path, line, cause):
    (tmp_path / "site.toml").write_text(f"# A site\n{line}\n")
    with pytest.raises(InputError, match=cause):
        read_toml(tmp_path / "site.toml")


def test_dots_in_text_comments_and_lists_are_no_key(tmp_path):
    lines = [f"# {DOTTED}", f'a = "\\"{DOTTED}"', f"b = '''\n{DOTTED}'''", f"c = {[0.5] * 99}"]
    (tmp_path / "site.toml").write_text("\n".join(lines))
    assert read_toml(tmp_path / "site.toml") == {"a": f'"{DOTTED}', "b": DOTTED, "c": [0.5] * 99}
