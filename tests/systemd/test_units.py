import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from config.loader import SMALL_SITE, load_site

SYSTEMD = Path(__file__).parents[2] / "systemd"
DAEMON, SIMULATOR = "chase-ems.service", "chase-ems-simulator.service"
PROGRAMS = ("opt/chase-ems/current/bin/chase-ems", "bin/sh", "bin/chown", "sbin/modprobe")

needs_systemd = pytest.mark.skipif(
    not shutil.which("systemd-analyze") and "CI" not in os.environ, reason="needs systemd's tools"
)
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to give files away")


def call(*command):
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def settings(file, key):
    return re.findall(rf"(?m)^{key}=(.*)", (SYSTEMD / file).read_text())


@pytest.fixture
def root():
    """A box's folders with our units in them. Unlike `tmp_path`, any user can reach it."""
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        root.chmod(0o755)
        (units := root / "etc/systemd/system").mkdir(parents=True)
        for unit in (DAEMON, SIMULATOR):
            shutil.copy(SYSTEMD / unit, units)
        (units / "sysinit.target").write_text("[Unit]\n")
        for program in PROGRAMS:
            (root / program).parent.mkdir(parents=True, exist_ok=True)
            (root / program).touch(0o755)
        yield root


@pytest.fixture
def site_file(root):
    """The small site, as it is, in the folders that an installation makes."""
    call("systemd-sysusers", f"--root={root}", SYSTEMD / "sysusers.conf")
    call("systemd-tmpfiles", f"--root={root}", "--create", SYSTEMD / "tmpfiles.conf")
    return Path(shutil.copy(SMALL_SITE, root / "etc/chase-ems/site.toml"))


@needs_systemd
@pytest.mark.parametrize(
    ("unit", "drop_in"), [(DAEMON, None), (DAEMON, "shadow.conf"), (SIMULATOR, None)]
)
def test_systemd_finds_no_fault_in_a_unit(root, unit, drop_in):
    if drop_in:
        (folder := root / f"etc/systemd/system/{unit}.d").mkdir()
        shutil.copy(SYSTEMD / drop_in, folder)
    result = call("systemd-analyze", "verify", f"--root={root}", unit)
    # A misspelt key is only a warning.
    assert result.stdout + result.stderr == ""


@needs_systemd
@pytest.mark.parametrize("unit", [DAEMON, SIMULATOR])
def test_a_units_exposure_is_at_most_2(unit):
    call("systemd-analyze", "security", "--offline=true", "--threshold=20", SYSTEMD / unit)


def test_shadow_mode_changes_the_command_in_nothing_else():
    assert settings("shadow.conf", "ExecStart") == [
        "",
        f"{settings(DAEMON, 'ExecStart')[0]} --shadow",
    ]


@needs_systemd
@needs_root
def test_a_site_file_that_names_no_state_folder_gets_the_services(root, site_file):
    (name,) = settings(DAEMON, "StateDirectory")
    assert f"--config /{site_file.relative_to(root)}" in settings(DAEMON, "ExecStart")[0]
    assert load_site(site_file).storage.state_dir.resolve() == root / "var/lib" / name


@needs_systemd
@needs_root
def test_roots_override_leaves_only_files_that_belong_to_the_service(root, site_file, cli):
    cli("override", "chp1", "maintenance", "--config", site_file, umask=0o077)
    state = root / "var/lib/chase-ems"
    service_uid = int(re.search(r"(?m)^chase-ems:x:(\d+)", (root / "etc/passwd").read_text())[1])
    assert {path.stat().st_uid for path in (state, *state.iterdir())} == {service_uid}
    assert "chp1" in json.loads((state / "overrides.json").read_text())["overrides"]


@needs_root
def test_the_installer_changes_nothing_without_a_usable_python(tmp_path):
    environment = os.environ | {"DESTDIR": str(tmp_path), "PYTHON": "false"}
    result = subprocess.run(SYSTEMD / "install", env=environment, capture_output=True, text=True)
    assert (result.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "Python 3.11 or later" in result.stderr


# Stands in for Python, and so for pip: `-m venv FOLDER` makes an environment that does nothing.
EMPTY_PYTHON = """#!/bin/sh
[ "$1" = -m ] || exit 0
mkdir "$3/bin" && ln -s /bin/true "$3/bin/pip" && ln -s /bin/true "$3/bin/chase-ems"
"""
# Keeps a copy of what is safely on the disk at each call.
COPYING_SYNC = """#!/bin/sh
cp -a "$DESTDIR" "$DISKS/$(ls "$DISKS" | wc -l)"
"""


@needs_systemd
@needs_root
def test_the_installer_puts_nothing_in_use_before_it_is_on_the_disk(tmp_path):
    tools, box, disks = (tmp_path / name for name in ("tools", "box", "disks"))
    for folder in (tools, box, disks):
        folder.mkdir()
    for name, script in {"python": EMPTY_PYTHON, "sync": COPYING_SYNC}.items():
        (tools / name).write_text(script)
        (tools / name).chmod(0o755)
    given = {"DESTDIR": box, "DISKS": disks, "PYTHON": tools / "python"}
    path = f"PATH={tools}:{os.environ['PATH']}"
    result = call("env", path, *(f"{k}={v}" for k, v in given.items()), SYSTEMD / "install")

    first, last = sorted(disks.iterdir())
    unit, whole = Path("etc/systemd/system", DAEMON), (SYSTEMD / DAEMON).read_text()
    assert (first / f"{unit}.new").read_text() == (last / unit).read_text() == whole
    assert not (first / unit).exists() and not (first / "opt/chase-ems/current").exists()
    assert list(first.glob("opt/chase-ems/*/bin/chase-ems"))
    assert {p.relative_to(last) for p in last.rglob("*")} == {
        p.relative_to(box) for p in box.rglob("*")
    }
    assert re.findall(r"\[(\d)/4]", result.stdout) == ["1", "2", "3", "4"]
