"""What many tests need: an in-process gateway, real processes, and the shared material."""

import csv
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import pytest

from hgs_gateway.formats.rfc822 import read_blocks

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
HGS = [sys.executable, "-m", "hgs_gateway"]


def shared(path):
    """Return a path in the shared material, or skip the test if it is not there."""
    if not (SHARED / path).exists():
        pytest.skip(f"put the project's shared material, with {path}, in {SHARED}")
    return SHARED / path


def program(name, packages, *folders):
    """Return the path of a program, or skip the test and name the Debian packages that have it."""
    found = shutil.which(name, path=os.pathsep.join([*map(str, folders), os.environ["PATH"], "/usr/sbin"]))
    if not found:
        pytest.skip(f"{name} is missing: apt-get install {packages}")
    return found


def write_csv(path, rows):
    """Write dicts as a CSV file with every column that any of them has, and return its path."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows(rows)
    return path


def envelope(call, more=""):
    """Return a SOAP request for a call. `more` are further attributes of the envelope."""
    namespace = "http://schemas.xmlsoap.org/soap/envelope/"
    return f'<s:Envelope xmlns:s="{namespace}" {more}><s:Body>{call}</s:Body></s:Envelope>'.encode()


class Block(list):
    """The (name, value) pairs of an HGS block. ``block["Name"]`` is the value of a field that comes once."""

    def all(self, name):
        return [value for field, value in self if field == name]

    def __getitem__(self, name):
        if not isinstance(name, str):
            return super().__getitem__(name)
        (value,) = self.all(name)
        return value


class Answer:
    """An HTTP reply, which can be read as text, as JSON, or as an HGS header and its entries."""

    def __init__(self, status, headers, body):
        self.status, self.headers, self.body = status, headers, body
        self.text = body.decode("latin-1" if "8859" in headers.get("Content-Type", "") else "utf-8")

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def blocks(self):
        return [Block(block) for block in read_blocks(self.text.split("\n"))]

    @property
    def header(self):
        return self.blocks[0]

    @property
    def entries(self):
        return self.blocks[1:]

    @property
    def names(self):
        return [entry["Name"] for entry in self.entries]

    @property
    def ids(self):
        return [entry["URI"].rsplit("/", 1)[-1] for entry in self.entries]

    @property
    def comments(self):
        return " ".join(self.header.all("Comment"))


class Visitor:
    """Asks a WSGI application, in this process."""

    def __init__(self, app):
        self.app, self.site = app, app.extensions["hgs_gateway"]

    def get(self, url, method="GET", **options):
        url = re.sub(r"^http://localhost", "", url)
        with self.app.test_client().open(url, method=method, **options) as response:
            return Answer(response.status_code, response.headers, response.data)

    def pages(self, url):
        """Yield the answer to a search, and then each that ``X-Next`` leads to."""
        while url:
            answer = self.get(url)
            yield answer
            url = next(iter(answer.header.all("X-Next")), None)

    def objects(self, key):
        """Return the ids of a catalogue's Explain objects, by their names."""
        return {block["Name"]: block["Id"] for block in self.get(f"/explain/{key}.txt").blocks[2:]}


def fetch(url, data=None, headers=None):
    """Ask a real server, never through a proxy, and return its Answer whatever the status."""
    try:
        response = build_opener(ProxyHandler({})).open(Request(url, data, headers or {}), timeout=60)
    except HTTPError as error:
        response = error
    with response:
        return Answer(response.status, response.headers, response.read())


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(test, seconds=60):
    """Wait until `test` returns something true, and return that. How soon it does is not being tested."""
    give_up = time.monotonic() + seconds
    while True:
        if result := test():
            return result
        assert time.monotonic() < give_up, "it never happened"
        time.sleep(0.05)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def running(command, port, log, **options):
    """Run a server for a ``with`` block, and give its process once it listens."""
    with log.open("wb") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, **options)
    try:
        eventually(lambda: process.poll() is not None or is_listening(port))
        assert process.poll() is None, log.read_text()
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        finally:
            process.kill()


@contextmanager
def serving(folder, *arguments):
    """Run ``hgs serve`` in a folder, and give its process, with a `url` and a `port`. It logs to ``serve.log``."""
    port = free_port()
    command = [*HGS, "serve", *map(str, arguments), "--port", str(port)]
    with running(command, port, folder / "serve.log", cwd=folder) as process:
        process.url, process.port = f"http://127.0.0.1:{port}", port
        yield process


def assert_conforms(directory_url):
    """Run the HGS conformance suite against a site."""
    check = [sys.executable, shared("conformance/check.py"), directory_url]
    result = subprocess.run(check, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    assert re.fullmatch(r"[1-9]\d* passed, 0 failed\n", result.stdout)
