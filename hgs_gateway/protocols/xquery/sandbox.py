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
CHILD = Path(__file__).with_name("child.py")
_MAX_CHILDREN = 2
_SECONDS_IN_QUEUE = 3
_slots = Slots(_MAX_CHILDREN)
# These run code under a configuration of the caller's, or reach a function by a computed name.
# XQuery has no escapes in names, so any use of one has its name before a bracket or an arity.
_FORBIDDEN = re.compile(
    r"(?<![A-Za-z_])(?P<function>transform|load-xquery-module|function-lookup)[\s\0- ]*[(#]"
)
_OUT_OF_MEMORY = r"\s*Internal error|.*OutOfMemory"  # Saxon reports it in either way.


def run(query: str, document: str) -> str:
    """Return a query's result on an XML document, or raise RequestError with the reason."""
    if forbidden := _FORBIDDEN.search(query):
        function = forbidden["function"]
        raise RequestError(f"The query failed. The function {function} is not allowed here.")
    job = {
        "query": query,
        "document": document,
        "namespaces": {"dc": dublin_core.NAMESPACE, "oai_dc": dublin_core.OAI_DC},
        "seconds": MAX_SECONDS,
        "memory": MAX_MEMORY,
        "output": MAX_OUTPUT,
    }
    outcome, _, text = _output_of(job).partition("\n")
    if outcome == "ok":
        return text
    if outcome == "large":
        raise RequestError(f"The result is over the limit of {MAX_OUTPUT:,} bytes.")
    if outcome == "error" and not re.match(_OUT_OF_MEMORY, text):
        # Saxon says that the error is on a line "of file:/", but the query is in no file.
        reason = " ".join(text.replace(" of file:/:", ":").split())
        raise RequestError(f"The query failed. {reason}")
    raise RequestError(
        f"The query was stopped, most likely at the limit of {MAX_MEMORY >> 20} MB of memory."
    )


def _output_of(job: dict[str, object]) -> str:
    """Run a job in a child once there is room for one, and return all that it wrote."""
    deadline = Deadline(MAX_SECONDS)
    busy = BusyError("Too many XQuery programs are running.")
    client = deadline.client.address
    with (
        _slots.taken(client, refusal=busy, seconds=_SECONDS_IN_QUEUE, check=deadline.check),
        TemporaryFile() as given,
        TemporaryFile() as output,
    ):
        given.write(json.dumps(job).encode())
        given.seek(0)
        deadline.renew()  # The wait for a slot does not count against the query.
        command = [sys.executable, "-I", str(CHILD)]
        with subprocess.Popen(
            command, stdin=given, stdout=output, stderr=subprocess.DEVNULL, env={}, cwd="/"
        ) as child:
            _wait_for(child, deadline)
        output.seek(0)
        return output.read().decode(errors="replace")


def _wait_for(child: subprocess.Popen[bytes], deadline: Deadline) -> None:
    """Wait for the child to end. It is killed if time runs out or the visitor hangs up."""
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
