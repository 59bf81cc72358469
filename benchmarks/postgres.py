"""A PostgreSQL of the benchmark's own, tuned for the peers."""

import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psycopg

from benchmarks.processes import free_port, listening

SETTINGS = (
    "shared_buffers=4GB",
    "work_mem=128MB",
    "random_page_cost=1.1",
    "jit=off",
    "max_wal_size=8GB",
    "listen_addresses=127.0.0.1",
)
# Tables, indexes and TOAST tables. The system's own have lower oids.
_PREWARM = "SELECT pg_prewarm(oid) FROM pg_class WHERE relkind IN ('r', 'i', 't') AND oid > 16383"


@dataclass
class Postgres:
    """A running server, which trusts the user postgres."""

    port: int

    def url(self, database: str) -> str:
        return f"postgresql://postgres@127.0.0.1:{self.port}/{database}"

    def run(self, database: str, *statements: str) -> list[Any]:
        """Run some statements, and return the rows of the last."""
        with psycopg.connect(self.url(database), autocommit=True) as connection:
            cursors = [connection.execute(statement.encode()) for statement in statements]
            return cursors[-1].fetchall() if cursors[-1].description else []

    def warm(self, database: str) -> None:
        """Read a database into memory, so that no server pays for being the first to use it."""
        self.run(database, "CREATE EXTENSION IF NOT EXISTS pg_prewarm", _PREWARM)

    def create(self, database: str) -> None:
        """Make an empty database, in place of any that has its name."""
        self.run("postgres", f"DROP DATABASE IF EXISTS {database}", f"CREATE DATABASE {database}")


@contextmanager
def postgres_in(folder: Path) -> Iterator[Postgres]:
    """Run a server whose data is in a folder, where it stays for later runs."""
    programs = _find_programs()
    data = folder / "postgres"
    port = free_port()
    user = "postgres" if os.geteuid() == 0 else None  # It refuses to run as root.
    if not data.exists():
        _make_cluster(programs, data, user)
    command = [str(programs / "postgres"), f"-D{data}", f"-p{port}", f"-k{data}"]
    command += [f"-c{setting}" for setting in SETTINGS]
    is_ready = [str(programs / "pg_isready"), "-qh127.0.0.1", f"-p{port}"]
    with listening(command, port, folder / "postgres.log", signal.SIGINT, user=user, cwd="/"):
        while subprocess.run(is_ready, check=False).returncode != 0:
            time.sleep(0.2)
        yield Postgres(port)


def _find_programs() -> Path:
    """Return the folder of PostgreSQL's programs: Debian's newest, or else the one on the PATH."""
    initdb = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=shutil.which("initdb"))
    if not initdb:
        sys.exit("PostgreSQL is missing: apt-get install postgresql postgresql-postgis")
    return Path(initdb).parent


def _make_cluster(programs: Path, data: Path, user: str | None) -> None:
    data.mkdir()
    if user:
        shutil.chown(data, user)
    options = ["-U", "postgres", "-A", "trust", "--locale=C.UTF-8"]
    command = [str(programs / "initdb"), str(data), *options]
    subprocess.run(command, user=user, cwd="/", check=True, stdout=subprocess.DEVNULL)
