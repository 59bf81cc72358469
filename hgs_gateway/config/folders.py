"""Where the gateway keeps what no configuration gives a place to."""

import os
import stat
from pathlib import Path

from hgs_gateway.errors import ConfigError


def cache_folder() -> Path:
    """Return the folder for the indexes of sources that are served with no configuration file."""
    if cache := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        return Path(cache) / "hgs-gateway"
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (never raises)
    is_root = home == home.parent
    if home.is_absolute() and home.is_dir() and not is_root:
        return home / ".cache" / "hgs-gateway"
    return private_folder()  # A service or a container may have no home.


def private_folder() -> Path:
    """Return a temporary folder that only this user can enter, and the same one each time."""
    from tempfile import gettempdir

    try:
        folder = Path(gettempdir()) / f"hgs-gateway-{os.getuid()}"
        folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
    except OSError as error:
        raise ConfigError(f"There is no temporary folder to write in: {error}") from None
    # Its name can be guessed, so somebody else may have made it first, or put a link there.
    is_own_folder = status.st_uid == os.getuid() and stat.S_ISDIR(status.st_mode)
    is_open_to_others = status.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    if not is_own_folder or is_open_to_others:
        raise ConfigError(f"{folder} is not this user's alone. Remove it, or set TMPDIR.")
    return folder
