"""Where the gateway keeps what no configuration gives a place to."""

import os
import stat
from pathlib import Path

from hgs_gateway.errors import ConfigError


def cache_folder() -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (never raises)
    if cache or (home.is_absolute() and home.is_dir() and home != home.parent):
        return Path(cache or home / ".cache") / "hgs-gateway"
    return private_folder()  # A service or a container may have no home.


def private_folder() -> Path:
    """A temporary folder that only this user can enter, and the same one each time."""
    from tempfile import gettempdir

    try:
        folder = Path(gettempdir()) / f"hgs-gateway-{os.getuid()}"
        folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
    except OSError as error:
        raise ConfigError(f"There is no temporary folder to write in: {error}") from None
    if status.st_uid != os.getuid() or status.st_mode & 0o077 or not stat.S_ISDIR(status.st_mode):
        raise ConfigError(f"{folder} is not this user's alone. Remove it, or set TMPDIR.")
    return folder
