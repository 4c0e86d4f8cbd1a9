"""Rover installed outside the checkout. Its dependencies are borrowed from this environment, for speed."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile

import pytest

from tests.graph import ROOT

SOURCES = ("common", "stages", "tools")
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def run(*command, cwd):
    environment = ENVIRONMENT | {"ROVER_RUNTIME_DIR": str(cwd)}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def checkout(tmp_path):
    """A copy of the working tree, so that building leaves nothing in it."""
    copy = tmp_path / "checkout"
    copy.mkdir()
    for name in (*SOURCES, "rover"):
        shutil.copytree(ROOT / name, copy / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "launcher.py", "pipeline.yaml", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


def install_and_replay(requirement, checkout, folder):
    venv.create(folder / "venv", symlinks=True)
    python, rover = folder / "venv/bin/python", folder / "venv/bin/rover"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", requirement, cwd=folder)
    shutil.rmtree(checkout)
    [packages] = (folder / "venv").glob("lib/python*/site-packages")
    assert [path.name for path in packages.iterdir() if path.suffix != ".dist-info"] == ["rover"]
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert str(packages) in run(python, "-c", "import rover.common as c; print(c.__file__)", cwd=folder)

    run(rover, "simulate", "meeting_room", "--duration", 25, "--out", "log", cwd=folder)
    run(rover, "replay", "log", "--out", "out", cwd=folder)
    errors = json.loads((folder / "out/summary.json").read_text())["errors"]
    assert errors["robot_live"] < 0.2 and errors["tags_located"] > 0
    assert (folder / "out/report.html").exists()


def test_from_a_wheel(checkout, tmp_path):
    sources = {path.relative_to(checkout) for name in SOURCES for path in (checkout / name).rglob("*.*")}
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", "dist", checkout, cwd=tmp_path)
    [wheel] = (tmp_path / "dist").iterdir()
    # Scenes, pages and Verilog are only opened by commands that this test does not run.
    assert {f"rover/{path}" for path in sources} <= set(zipfile.ZipFile(wheel).namelist())
    install_and_replay(wheel, checkout, tmp_path)


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_from_a_git_url(checkout, tmp_path):
    git = ("git", "-c", "user.name=Test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false")
    for words in (["init"], ["add", "."], ["commit", "-m", "Snapshot"]):
        run(*git, *words, cwd=checkout)
    install_and_replay(f"git+{checkout.as_uri()}", checkout, tmp_path)
