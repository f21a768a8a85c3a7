"""Running a few lines in a process of their own, under real limits."""

import subprocess
import sys
import textwrap
from pathlib import Path

_PRELUDE = """
import os, sys
from pathlib import Path
from controller.history.store import History
from controller.history.writer import HistoryWriter
from tests.controller.history.examples import *

def become_unprivileged():
    if os.getuid() == 0:  # Permissions do not bind root.
        os.setgid(65534)
        os.setuid(65534)

state = Path(sys.argv[1])
"""


def in_child(code, state_dir):
    result = subprocess.run(
        [sys.executable, "-c", _PRELUDE + textwrap.dedent(code), state_dir],
        cwd=Path(__file__).parents[3],
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0, result.stdout + result.stderr
