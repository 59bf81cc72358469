"""Virtual environments that hold only what a `pip install` line would, made without a network.

Each links to the files of the named distributions and of their declared dependencies, as they are
installed here. Whatever else the tests have installed cannot be imported in it.
"""

import configparser
import os
import venv
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support import ROOT

PROJECT = "hgs-gateway"
SCRIPTS = {"hgs": "hgs_gateway", "gunicorn": "gunicorn"}


def make_environment(folder, arguments):
    """Return the folder of its programs. `arguments` are pip's, such as ``.[soap]`` and ``zeep``."""
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/python*/site-packages")
    for name in dependency_closure(arguments):
        if name == PROJECT:
            (packages / "hgs_gateway").symlink_to(ROOT / "hgs_gateway")
        else:
            link_files(metadata.distribution(name), packages)
    programs = folder / "bin"
    for script, module in SCRIPTS.items():
        (programs / script).write_text(f'#!/bin/sh\nexec "{programs}/python" -m {module} "$@"\n')
        (programs / script).chmod(0o755)
    return programs


def activated(programs):
    """Return the variables of a shell in that environment, with no way round it and no proxy."""
    variables = {
        name: value
        for name, value in os.environ.items()
        if name != "PYTHONPATH" and not name.lower().endswith("_proxy")
    }
    return variables | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}


def dependency_closure(arguments):
    """Return the names of all the distributions that pip would install for these arguments."""
    pending = [Requirement(PROJECT + word[1:] if word.startswith(".") else word) for word in arguments]
    seen = set()
    while pending:
        requirement = pending.pop()
        name = canonicalize_name(requirement.name)
        for extra in "", *requirement.extras:
            if (name, extra) not in seen:
                seen.add((name, extra))
                pending += requirements_of(name, extra)
    return {name for name, _ in seen}


def requirements_of(name, extra):
    if name == PROJECT:  # Its installed metadata may be older than the checkout.
        setup = configparser.ConfigParser()
        setup.read(ROOT / "setup.cfg")
        lines = setup["options.extras_require"][extra] if extra else setup["options"]["install_requires"]
        return [Requirement(line) for line in lines.splitlines() if line]
    try:
        declared = map(Requirement, metadata.requires(name) or [])
    except metadata.PackageNotFoundError:
        pytest.skip(f"pip install {name}")
    return [found for found in declared if not found.marker or found.marker.evaluate({"extra": extra})]


def link_files(distribution, packages):
    """Link a distribution file by file, since several may share a package, as pystac's do."""
    installed = Path(distribution.locate_file(""))
    for file in distribution.files:
        link = packages / file
        if ".." not in file.parts and not link.is_symlink():
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(installed / file)
