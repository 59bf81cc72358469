"""The package as users install it: from a wheel, for the system's Python, outside the checkout."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support import ROOT, program


@pytest.fixture(scope="session")
def public_folder():
    """pytest's own temporary folders are closed to the web server's user."""
    umask = os.umask(0o022)
    with tempfile.TemporaryDirectory(prefix="hgs-tests-") as name:
        Path(name).chmod(0o755)
        yield Path(name)
    os.umask(umask)


@pytest.fixture(scope="session")
def project(public_folder):
    """A copy to build from, so that nothing is left in the checkout."""
    copy = public_folder / "project"
    shutil.copytree(ROOT / "hgs_gateway", copy / "hgs_gateway", ignore=shutil.ignore_patterns("__pycache__"))
    for name in "setup.cfg", "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture(scope="session")
def installed(public_folder, project):
    """A virtual environment with the base package alone."""
    python, env = program("python3", "python3-venv", "/usr/bin"), public_folder / "env"
    recent = subprocess.run([python, "-c", "import tomllib"], check=False).returncode == 0
    if not recent or subprocess.run([python, "-m", "venv", env], check=False).returncode:
        pytest.skip("the system's Python must be 3.11 or later: apt-get install python3-venv")
    wheels = public_folder / "wheels"
    subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", wheels, project], check=True)
    subprocess.run([env / "bin/pip", "install", "-q", *wheels.glob("*.whl")], check=True)
    return env
