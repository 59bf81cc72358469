"""Start the child that runs a query, and hold it to its limits."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryFile

from hgs_gateway.errors import BusyError, RequestError
from hgs_gateway.formats import dublin_core
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.model.slots import Slots

MAX_SECONDS = 10
MAX_MEMORY = 1 << 30
MAX_OUTPUT = 4 << 20
_WAIT = 3
CHILD = Path(__file__).with_name("child.py")
_places = Slots(2)
# These run code under a configuration of the caller's, or reach a function by a computed name.
# XQuery has no escapes in names, so any use of one has its name before a bracket or an arity.
_FORBIDDEN = re.compile(
    r"(?<![A-Za-z_])(transform|load-xquery-module|function-lookup)[\s\0- ]*[(#]"
)


def run(query: str, document: str) -> str:
    if found := _FORBIDDEN.search(query):
        raise RequestError(f"The query failed. The function {found[1]} is not allowed here.")
    job = {
        "query": query, "document": document,
        "namespaces": {"dc": dublin_core.NAMESPACE, "oai_dc": dublin_core.OAI_DC},
        "seconds": MAX_SECONDS, "memory": MAX_MEMORY, "output": MAX_OUTPUT,
    }  # fmt: skip
    deadline, busy = Deadline(MAX_SECONDS), BusyError("Too many XQuery programs are running.")
    with (
        _places.taken(deadline.client.address, refusal=busy, seconds=_WAIT, check=deadline.check),
        TemporaryFile() as given,
        TemporaryFile() as output,
    ):
        given.write(json.dumps(job).encode())
        given.seek(0)
        deadline.renew()
        with subprocess.Popen(
            [sys.executable, "-I", CHILD], stdin=given, stdout=output, stderr=subprocess.DEVNULL,
            env={}, cwd="/",
        ) as child:  # fmt: skip
            _wait_for(child, deadline)
        output.seek(0)
        word, _, text = output.read().decode(errors="replace").partition("\n")
    if word == "ok":
        return text
    if word == "large":
        raise RequestError(f"The result is over the limit of {MAX_OUTPUT:,} bytes.")
    if word == "error" and not re.match(r"\s*Internal error|.*OutOfMemory", text):
        why = " ".join(text.replace(" of file:/:", ":").split())
        raise RequestError(f"The query failed. {why}")
    raise RequestError(
        f"The query was stopped, most likely at the limit of {MAX_MEMORY >> 20} MB of memory."
    )


def _wait_for(child: subprocess.Popen[bytes], deadline: Deadline) -> None:
    try:
        while child.poll() is None:
            deadline.check()
            time.sleep(0.005)
    except TooSlowError:
        raise RequestError(
            f"The query was stopped at the limit of {MAX_SECONDS} seconds."
        ) from None
    finally:
        child.kill()
