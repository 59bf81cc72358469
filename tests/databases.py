"""Throwaway database servers from Debian's packages, on free ports, far from UTC."""

import itertools
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import psycopg
import pymysql
import pytest

from tests.support import eventually, free_port, program

PASSWORD = "s3cret"
_numbers = itertools.count()


class Server:
    """Each database has a user, "reader", who may only SELECT."""

    mark = "%s"

    def __enter__(self):
        self.port, self.process = free_port(), None
        self.user = self.account if os.geteuid() == 0 else None
        self.find_programs()
        self.folder = Path(tempfile.mkdtemp(prefix="hgs-db-"))
        if self.user:
            shutil.chown(self.folder, self.user)
        subprocess.run(self.init_command(), user=self.user, cwd="/", check=True, capture_output=True)
        self.start()
        self.run(None, self.create_reader)
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(self.command(), user=self.user, cwd="/", stdout=log, stderr=log)
        eventually(self._answers)

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        try:
            return self.run(None, "SELECT 1")
        except (psycopg.OperationalError, pymysql.OperationalError):
            return False

    def stop(self):
        self.process.send_signal(self.stop_signal)
        self.process.wait(60)

    def run(self, database, *statements, many=None):
        """As the administrator. Returns the last statement's rows."""
        with closing(self.connect(database)) as connection:
            cursor = connection.cursor()
            for statement in statements:
                cursor.executemany(statement, many) if many else cursor.execute(statement)
            rows = list(cursor.fetchall()) if not many and cursor.description else None
            connection.commit()
            return rows

    def url(self, database):
        return f"{self.name}://reader:{PASSWORD}@127.0.0.1:{self.port}/{database}"


class Postgres(Server):
    name, account, stop_signal = "postgresql", "postgres", 2
    create_reader = f"CREATE ROLE reader LOGIN PASSWORD '{PASSWORD}' IN ROLE pg_read_all_data"

    def find_programs(self):
        packages = "postgresql postgresql-postgis"
        self.bin = Path(
            program("initdb", packages, *sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True))
        ).parent
        if not list(Path("/usr/share/postgresql").glob("*/extension/postgis.control")):
            pytest.skip(f"apt-get install {packages}")

    def init_command(self):
        # A Turkish collation, in which the capital of i is not I.
        locale = ["--locale=C.UTF-8", "--locale-provider=icu", "--icu-locale=tr"]
        return [
            self.bin / "initdb",
            "-D",
            self.folder / "data",
            "-U",
            "postgres",
            "-A",
            "trust",
            "-N",
            *locale,
        ]

    def command(self):
        settings = [
            "listen_addresses=127.0.0.1",
            "fsync=off",
            "TimeZone=Pacific/Kiritimati",
            "DateStyle=SQL,DMY",
        ]
        options = [f"-c{setting}" for setting in settings]
        return [
            self.bin / "postgres",
            "-D",
            self.folder / "data",
            "-p",
            str(self.port),
            "-k",
            self.folder,
            *options,
        ]

    def connect(self, database):
        options = "-c TimeZone=UTC -c DateStyle=ISO"
        return psycopg.connect(
            host="127.0.0.1",
            port=self.port,
            user="postgres",
            dbname=database or "postgres",
            autocommit=True,
            options=options,
        )

    def create(self, *statements, options=""):
        name = f"d{next(_numbers)}"
        self.run(None, f"CREATE DATABASE {name} {options}")
        self.run(name, "SELECT 1", *statements)
        return name

    def create_pgstac(self, *folders, version=None):
        """Each folder has a collection.json and an items.ndjson."""
        # Before 0.10, pgstac cannot make a partition under the Turkish collation.
        database = self.create(options="TEMPLATE template0 LOCALE_PROVIDER libc" * bool(version))
        dsn = f"postgresql://postgres@127.0.0.1:{self.port}/{database}?options=-cDateStyle%3DISO%20-cTimeZone%3DUTC"
        files = {"collections": "collection.json", "items": "items.ndjson"}
        loads = [["load", kind, folder / name] for folder in folders for kind, name in files.items()]
        for command in ["migrate", *["--toversion", version] * bool(version)], *loads:
            subprocess.run([Path(sys.executable).with_name("pypgstac"), *command, "--dsn", dsn], check=True)
        return database


class Standby(Postgres):
    """A hot standby of another server."""

    create_reader = "SELECT 1"

    def __init__(self, primary):
        self.primary = primary

    def init_command(self):
        source = ["-h", "127.0.0.1", "-p", str(self.primary.port), "-U", "postgres"]
        return [self.bin / "pg_basebackup", *source, "-D", self.folder / "data", "-RN", "-cfast"]


class MariaDb(Server):
    name, account, stop_signal = "mariadb", "mysql", 15
    create_reader = f"GRANT SELECT ON *.* TO reader@'127.0.0.1' IDENTIFIED BY '{PASSWORD}'"

    def find_programs(self):
        self.installer = program("mariadb-install-db", "mariadb-server")
        self.daemon = program("mariadbd", "mariadb-server")

    def _options(self):
        return [
            "--no-defaults",
            f"--datadir={self.folder}/data",
            f"--tmpdir={self.folder}",
            "--innodb-log-file-size=8M",
            "--skip-name-resolve",
        ]

    def init_command(self):
        return [
            self.installer,
            *self._options(),
            "--auth-root-authentication-method=normal",
            "--skip-test-db",
        ]

    def command(self):
        return [self.daemon, *self._options(), f"--port={self.port}", "--bind-address=127.0.0.1",
                f"--socket={self.folder}/socket", "--default-time-zone=-09:30",
                "--innodb-flush-log-at-trx-commit=0"]  # fmt: skip

    def connect(self, database):
        start = "SET time_zone = '+00:00', sql_mode = 'ANSI_QUOTES'"
        return pymysql.connect(host="127.0.0.1", port=self.port, user="root", database=database, init_command=start)

    def create(self, *statements):
        name = f"d{next(_numbers)}"
        self.run(None, f"CREATE DATABASE {name} CHARACTER SET utf8mb4")
        self.run(name, "SELECT 1", *statements)
        return name


class Sqlite(Server):
    name, mark = "sqlite", "?"

    def __init__(self, folder):
        self.folder = folder

    def connect(self, database):
        return sqlite3.connect(self.url(database))

    def create(self, *statements):
        name = f"d{next(_numbers)}"
        self.run(name, "SELECT 1", *statements)
        return name

    def create_spatialite(self, *statements):
        """With the real extension, in a program of its own: not every Python can load one."""
        packages, name = "sqlite3 libsqlite3-mod-spatialite", self.create()
        shell = [program("sqlite3", packages), "-bail", self.url(name), ".load mod_spatialite"]
        if subprocess.run(shell, capture_output=True, check=False).returncode:
            pytest.skip(f"apt-get install {packages}")
        start = ["PRAGMA synchronous = OFF", "SELECT InitSpatialMetadataFull(1, 'WGS84')"]
        subprocess.run([*shell, *start, *statements], capture_output=True, check=True)
        return name

    def url(self, database):
        return str(self.folder / f"{database}.db")
