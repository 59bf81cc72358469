"""The CGI script, and whether the web server's user will be able to run it."""

import os
import re
import shlex
import stat
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).absolute().parent.parent

# A path that a "#!" line can hold: a short one, with no spaces or quotes.
_SHEBANG_PATH = r"[\w/.+-]{1,120}"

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
    """Return a CGI script that names its Python, its configuration and this package in full."""
    if re.fullmatch(_SHEBANG_PATH, str(python)):
        launcher = f"#!{python}"
    else:  # The shell runs the "exec" line, and to Python that line is inside a string.
        launcher = f"#!/bin/sh\n''':'\nexec {shlex.quote(str(python))} \"$0\" \"$@\"\n'''"
    return _SCRIPT.format(
        launcher=launcher, config=_literal(config), library=_literal(PACKAGE.parent)
    )


def portable_script_text(folder: Path, config: Path) -> str:
    """Return a CGI script with no absolute path. It uses the python3 on the web server's PATH."""
    relative_config = os.path.relpath(config.resolve(), (folder / "cgi-bin").resolve())
    return _SCRIPT.format(
        launcher="#!/usr/bin/env python3", config=_literal(relative_config), library=_literal("..")
    )


def _literal(path: Path | str) -> str:
    """Return a path as a Python string literal, in double quotes where that needs no escapes."""
    literal = repr(str(path))
    if '"' in literal or "\\" in literal:
        return literal
    return f'"{path}"'


def closed_to_others(path: Path) -> Path | None:
    """Return the first folder or file on the way to `path` that other users cannot use, if any.

    The way is followed both as it is written and with its symbolic links resolved.
    """
    for destination in (path.absolute(), path.resolve()):
        for step in (*reversed(destination.parents), destination):
            needed = stat.S_IXOTH if step.is_dir() else stat.S_IROTH
            if not step.stat().st_mode & needed:
                return step
    return None


def choose_python() -> Path:
    """Return this Python, unless it is private and the system's own is of the same version.

    The same version can load this installation's compiled packages, if they are beside this one.
    """
    own = Path(sys.executable)
    system = Path("/usr/bin/python3")
    has_packages_beside = (PACKAGE.parent / "orjson").exists()
    if closed_to_others(own) and has_packages_beside and _is_same_version(system):
        return system
    return own


def _is_same_version(python: Path) -> bool:
    """Tell whether another Python exists, and has the same major and minor version as this one."""
    if not python.exists():
        return False
    command = [str(python), "-c", "import sys; print(sys.version_info[:2])"]
    answer = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    return answer.strip() == str(sys.version_info[:2])
