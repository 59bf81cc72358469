"""The CGI script, and whether the web server's user will be able to run it."""

import os
import re
import shlex
import stat
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).absolute().parent.parent

_SCRIPT = '''{launcher}
"""The HGS gateway as a CGI program, written by `hgs publish`. HGS_CONFIG overrides CONFIG."""

import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
CONFIG = HERE / {config}
LIBRARY = HERE / {library}

if __name__ == "__main__":
    sys.path.append(str(LIBRARY))
    from hgs_gateway.cgi import main

    main(CONFIG)
'''


def script_text(python: Path, config: Path) -> str:
    if re.fullmatch(r"[\w/.+-]{1,120}", str(python)):
        launcher = f"#!{python}"
    else:  # A "#!" line cannot hold it. The shell runs the second line, and Python skips it.
        launcher = f"#!/bin/sh\n''':'\nexec {shlex.quote(str(python))} \"$0\" \"$@\"\n'''"
    return _SCRIPT.format(launcher=launcher, config=_text(config), library=_text(PACKAGE.parent))


def portable_script_text(folder: Path, config: Path) -> str:
    """A script with no absolute path: it uses the python3 on the web server's PATH."""
    relative = os.path.relpath(config.resolve(), (folder / "cgi-bin").resolve())
    return _SCRIPT.format(launcher="#!/usr/bin/env python3", config=_text(relative), library='".."')


def _text(path: Path | str) -> str:
    literal = repr(str(path))
    return literal if '"' in literal or "\\" in literal else f'"{literal[1:-1]}"'


def closed_to_others(path: Path) -> Path | None:
    """The first folder or file on the way to `path` that other users may not enter or read."""
    for way in (path.absolute(), path.resolve()):
        for step in (*reversed(way.parents), way):
            if not step.stat().st_mode & (stat.S_IXOTH if step.is_dir() else stat.S_IROTH):
                return step
    return None


def choose_python() -> Path:
    """This Python, unless it is private and the system's own is of the same version.

    The same version can load this installation's compiled packages, if they are beside this one.
    """
    own, system = Path(sys.executable), Path("/usr/bin/python3")
    if closed_to_others(own) and system.exists() and (PACKAGE.parent / "orjson").exists():
        asked = [str(system), "-c", "import sys; print(sys.version_info[:2])"]
        answer = subprocess.run(asked, capture_output=True, text=True, check=False).stdout
        if answer.strip() == str(sys.version_info[:2]):
            return system
    return own
