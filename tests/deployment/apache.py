"""A throwaway Apache from Debian's package. Started by root, it serves as www-data."""

import os
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support import program, running

MODULES = Path("/usr/lib/apache2/modules")
PACKAGES = "apache2 libapache2-mod-wsgi-py3"


@contextmanager
def apache(folder, port, lines, *modules):
    """Run Apache for a ``with`` block, with these further lines of configuration and modules."""
    binary = program("apache2", PACKAGES)
    modules = ["mpm_prefork", "authz_core", "alias", "headers", "env", *modules]
    if not all((MODULES / f"mod_{name}.so").exists() for name in modules):
        pytest.skip(f"apt-get install {PACKAGES}")
    loads = "\n".join(f"LoadModule {name}_module {MODULES}/mod_{name}.so" for name in modules)
    user = "User www-data\nGroup www-data" if os.geteuid() == 0 else ""
    (folder / "apache.conf").write_text(f"""
        ServerRoot {folder}
        ServerName 127.0.0.1
        Listen 127.0.0.1:{port}
        PidFile {folder}/apache.pid
        ErrorLog {folder}/error.log
        {loads}
        {user}
        <Directory />
            Require all denied
        </Directory>
        {lines}
    """)
    command = [binary, "-f", folder / "apache.conf", "-DFOREGROUND"]
    # Apache signals its whole process group when it stops, so it gets one of its own.
    with running(command, port, folder / "apache.log", start_new_session=True):
        yield
