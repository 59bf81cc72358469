"""Throwaway database servers from Debian's packages, on free ports, far from UTC."""

import itertools
import os
import shutil
import signal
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
    """A server that runs for the length of a `with` block. Its user "reader" may only SELECT."""

    mark = "%s"
    """What stands for a parameter in a statement."""

    def __enter__(self):
        self.port = free_port()
        self.process = None
        self.user = self.account if os.geteuid() == 0 else None  # No server runs as root.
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
        """Run statements as the administrator, each for `many` rows if given, and return the last one's rows."""
        with closing(self.connect(database)) as connection:
            cursor = connection.cursor()
            for statement in statements:
                if many:
                    cursor.executemany(statement, many)
                else:
                    cursor.execute(statement)
            rows = list(cursor.fetchall()) if not many and cursor.description else None
            connection.commit()
            return rows

    def create_url(self, *statements, **options):
        """Make a new database with these statements, and return its URL."""
        return self.url(self.create(*statements, **options))

    def url(self, database):
        return f"{self.name}://reader:{PASSWORD}@127.0.0.1:{self.port}/{database}"


class Postgres(Server):
    name = "postgresql"
    account = "postgres"
    stop_signal = signal.SIGINT  # Its fast shutdown, which waits for no client.
    create_reader = f"CREATE ROLE reader LOGIN PASSWORD '{PASSWORD}' IN ROLE pg_read_all_data"

    def find_programs(self):
        packages = "postgresql postgresql-postgis"
        newest_first = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
        self.bin = Path(program("initdb", packages, *newest_first)).parent
        if not list(Path("/usr/share/postgresql").glob("*/extension/postgis.control")):
            pytest.skip(f"apt-get install {packages}")

    def init_command(self):
        # A Turkish collation, in which the capital of i is not I.
        locale = ["--locale=C.UTF-8", "--locale-provider=icu", "--icu-locale=tr"]
        options = ["--username=postgres", "--auth=trust", "--no-sync"]
        return [self.bin / "initdb", "-D", self.folder / "data", *options, *locale]

    def command(self):
        settings = [
            "listen_addresses=127.0.0.1",
            "fsync=off",
            "TimeZone=Pacific/Kiritimati",
            "DateStyle=SQL,DMY",
        ]
        options = [f"-c{setting}" for setting in settings]
        return [self.bin / "postgres", "-D", self.folder / "data", "-p", str(self.port), "-k", self.folder, *options]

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
        """Make a pgstac, and load the collection.json and items.ndjson of each folder into it."""
        if version:  # Before 0.10, pgstac cannot make a partition under the Turkish collation.
            database = self.create(options="TEMPLATE template0 LOCALE_PROVIDER libc")
            commands = [["migrate", "--toversion", version]]
        else:
            database = self.create()
            commands = [["migrate"]]
        for folder in folders:
            commands.append(["load", "collections", folder / "collection.json"])
            commands.append(["load", "items", folder / "items.ndjson"])
        dsn = f"postgresql://postgres@127.0.0.1:{self.port}/{database}?options=-cDateStyle%3DISO%20-cTimeZone%3DUTC"
        for command in commands:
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
    name = "mariadb"
    account = "mysql"
    stop_signal = signal.SIGTERM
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
        return [
            self.daemon,
            *self._options(),
            f"--port={self.port}",
            "--bind-address=127.0.0.1",
            f"--socket={self.folder}/socket",
            "--default-time-zone=-09:30",
            "--innodb-flush-log-at-trx-commit=0",
        ]

    def connect(self, database):
        start = "SET time_zone = '+00:00', sql_mode = 'ANSI_QUOTES'"
        return pymysql.connect(host="127.0.0.1", port=self.port, user="root", database=database, init_command=start)

    def create(self, *statements):
        name = f"d{next(_numbers)}"
        self.run(None, f"CREATE DATABASE {name} CHARACTER SET utf8mb4")
        self.run(name, "SELECT 1", *statements)
        return name


class Sqlite(Server):
    """Files in a folder, with the same methods as a server."""

    name = "sqlite"
    mark = "?"

    def __init__(self, folder):
        self.folder = folder

    def connect(self, database):
        return sqlite3.connect(self.url(database))

    def create(self, *statements):
        name = f"d{next(_numbers)}"
        self.run(name, "SELECT 1", *statements)
        return name

    def create_spatialite(self, *statements):
        """Make a file with the real extension, in the sqlite3 shell, since not every Python can load one."""
        packages = "sqlite3 libsqlite3-mod-spatialite"
        name = self.create()
        shell = [program("sqlite3", packages), "-bail", self.url(name), ".load mod_spatialite"]
        if subprocess.run(shell, capture_output=True, check=False).returncode:
            pytest.skip(f"apt-get install {packages}")
        start = ["PRAGMA synchronous = OFF", "SELECT InitSpatialMetadataFull(1, 'WGS84')"]
        subprocess.run([*shell, *start, *statements], capture_output=True, check=True)
        return name

    def url(self, database):
        return str(self.folder / f"{database}.db")
