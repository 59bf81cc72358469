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

SETTINGS = ("shared_buffers=4GB", "work_mem=128MB", "random_page_cost=1.1", "jit=off",
            "max_wal_size=8GB", "listen_addresses=127.0.0.1")  # fmt: skip


@dataclass
class Postgres:
    port: int

    def url(self, database: str) -> str:
        return f"postgresql://postgres@127.0.0.1:{self.port}/{database}"

    def run(self, database: str, *statements: str) -> list[Any]:
        with psycopg.connect(self.url(database), autocommit=True) as connection:
            cursors = [connection.execute(statement.encode()) for statement in statements]
            return cursors[-1].fetchall() if cursors[-1].description else []

    def warm(self, database: str) -> None:
        """Read a database into memory, so that no server pays for being the first to use it."""
        relations = (
            "SELECT pg_prewarm(oid) FROM pg_class WHERE relkind IN ('r', 'i', 't') AND oid > 16383"
        )
        self.run(database, "CREATE EXTENSION IF NOT EXISTS pg_prewarm", relations)

    def create(self, database: str) -> None:
        self.run("postgres", f"DROP DATABASE IF EXISTS {database}", f"CREATE DATABASE {database}")


@contextmanager
def postgres_in(folder: Path) -> Iterator[Postgres]:
    found = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=shutil.which("initdb"))
    if not found:
        sys.exit("PostgreSQL is missing: apt-get install postgresql postgresql-postgis")
    programs, data, port = Path(found).parent, folder / "postgres", free_port()
    user = "postgres" if os.geteuid() == 0 else None
    if not data.exists():
        data.mkdir()
        if user:
            shutil.chown(data, user)
        options = ["-U", "postgres", "-A", "trust", "--locale=C.UTF-8"]
        subprocess.run(
            [programs / "initdb", data, *options],
            user=user,
            cwd="/",
            check=True,
            stdout=subprocess.DEVNULL,
        )
    command = [
        str(programs / "postgres"),
        f"-D{data}",
        f"-p{port}",
        f"-k{data}",
        *(f"-c{s}" for s in SETTINGS),
    ]
    with listening(command, port, folder / "postgres.log", signal.SIGINT, user=user, cwd="/"):
        while subprocess.run(
            [programs / "pg_isready", "-qh127.0.0.1", f"-p{port}"], check=False
        ).returncode:
            time.sleep(0.2)
        yield Postgres(port)
