"""Start the child that runs a query, and hold it to its limits."""

import json
import re
import subprocess
import sys
import threading
from pathlib import Path
from tempfile import TemporaryFile

from hgs_gateway.errors import BusyError, RequestError
from hgs_gateway.protocols import dublin_core

MAX_SECONDS = 10
MAX_MEMORY = 1 << 30
MAX_OUTPUT = 4 << 20
CHILD = Path(__file__).with_name("child.py")
_places = threading.Semaphore(2)


def run(query: str, document: str) -> str:
    job = {
        "query": query, "document": document,
        "namespaces": {"dc": dublin_core.NAMESPACE, "oai_dc": dublin_core.OAI_DC},
        "seconds": MAX_SECONDS, "memory": MAX_MEMORY, "output": MAX_OUTPUT,
    }  # fmt: skip
    if not _places.acquire(timeout=1):
        raise BusyError("Too many XQuery programs are running. Try again shortly.")
    try:
        with TemporaryFile() as output:
            subprocess.run(
                [sys.executable, "-I", CHILD], input=json.dumps(job).encode(), stdout=output,
                stderr=subprocess.DEVNULL, env={}, cwd="/", timeout=MAX_SECONDS, check=False,
            )  # fmt: skip
            output.seek(0)
            word, _, text = output.read().decode(errors="replace").partition("\n")
    except subprocess.TimeoutExpired:
        raise RequestError(
            f"The query was stopped at the limit of {MAX_SECONDS} seconds."
        ) from None
    finally:
        _places.release()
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
