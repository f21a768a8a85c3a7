"""The `chase-ems` command. Each subcommand is imported only when it is called."""

import ctypes
import difflib
import importlib
import os
import sys
from importlib.metadata import version
from typing import Annotated, Any

import structlog
import typer
from typer.core import TyperGroup

from adapters.systemd import logging_to_journal
from config.errors import InputError, OperationError

_M_ARENA_MAX = -8

# Each module has a function `command`, or a Typer `app` of subcommands.
COMMANDS = {
    "demo": "demo",
    "init": "init",
    "check": "check",
    "simulate": "simulate",
    "commission": "commission",
    "run": "run",
    "status": "status",
    "override": "override",
    "clear": "clear",
    "service": "service",
    "report": "report",
    "explain": "explain",
    "backtest": "backtest",
    "study": "study",
    "import": "import_history",
    "export": "export",
    "backup": "backup",
    "bench": "bench",
    "soak": "soak",
}
_FOR_DEVELOPERS = ("bench", "soak")


class _LazyCommands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if cmd_name not in COMMANDS:
            for near in difflib.get_close_matches(cmd_name, COMMANDS, n=1):
                raise InputError(f'there is no command "{cmd_name}"; did you mean "{near}"?')
            return None
        module = importlib.import_module(f"controller.cli.{COMMANDS[cmd_name]}")
        holder = typer.Typer(add_completion=False, rich_markup_mode="markdown")
        panel = "For developers" if cmd_name in _FOR_DEVELOPERS else None
        if hasattr(module, "app"):
            holder.add_typer(module.app, name=cmd_name, rich_help_panel=panel)
        else:
            settings = getattr(module, "CONTEXT_SETTINGS", None)
            holder.command(cmd_name, rich_help_panel=panel, context_settings=settings)(
                module.command
            )
        return typer.main.get_group(holder).commands[cmd_name]


app = typer.Typer(
    cls=_LazyCommands, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"chase-ems {version('chase-ems')}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Schedule a microgrid's CHP units with CHASE, and compare each day with Perfect Dispatch."""


def _reserve_stdout() -> None:
    """Keep stdout for our own output: HiGHS prints stray lines to descriptor 1 from C++."""
    if "/dev/stdout" in sys.argv:
        return
    ours = os.dup(1)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    os.close(nowhere)
    sys.stdout = os.fdopen(ours, "w", buffering=1, encoding=sys.stdout.encoding, errors="replace")


def _save_memory() -> None:
    # The matrices are small. BLAS threads would only spin, and hold memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # glibc would give each thread a heap of its own, and keep a solve's peak in each.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)


def _hint(error: BaseException | None) -> str:
    while error is not None and not isinstance(error, PermissionError):
        error = error.__cause__ or error.__context__
    if error is None or os.geteuid() == 0:
        return ""
    return "\nhint: an installed daemon's files are its own. Run the command again with sudo"


def main() -> None:
    _save_memory()
    _reserve_stdout()
    structlog.configure(logger_factory=structlog.PrintLoggerFactory(sys.stderr))
    try:
        app(prog_name="chase-ems")
    except (InputError, OperationError, OSError) as error:
        priority = "<3>" if logging_to_journal() else ""
        for line in f"error: {error}{_hint(error)}".splitlines():
            print(priority + line, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
