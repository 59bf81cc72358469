"""Run one visitor's query, in a process that has given up all that it does not need.

Standard input is JSON with the query, the document and the limits. Standard output is a word for
how it went, a line break, and the result or the error. This file imports nothing of the gateway's.
"""

import json
import resource
import sys
from typing import Any

_FEATURE = "http://saxon.sf.net/feature/"
_MAX_ERROR_LENGTH = 2000
_ROOM_FOR_FIRST_LINE = 100


def shut_in(job: dict[str, Any]) -> None:
    """Limit this process for good.

    With no new descriptor there is no file and no socket, whatever Saxon is talked into.
    """
    limits = {
        resource.RLIMIT_CORE: 0,
        resource.RLIMIT_CPU: job["seconds"] + 1,
        resource.RLIMIT_DATA: job["memory"],
        resource.RLIMIT_FSIZE: job["output"] + _ROOM_FOR_FIRST_LINE,
        resource.RLIMIT_NOFILE: 0,
    }
    for name, most in limits.items():
        resource.setrlimit(name, (most, most))


def main() -> None:
    """Run the job on standard input, and write "ok", "error" or "large" and what goes with it."""
    import saxonche

    job = json.load(sys.stdin.buffer)
    saxon = saxonche.PySaxonProcessor(license=False)
    saxon.set_configuration_property(f"{_FEATURE}allow-external-functions", "false")
    saxon.set_configuration_property(f"{_FEATURE}allowedProtocols", "none")
    processor = saxon.new_xquery_processor()
    processor.set_context(xdm_item=saxon.parse_xml(xml_text=job["document"], encoding="utf-8"))
    processor.set_property("!omit-xml-declaration", "yes")
    for prefix, namespace in job["namespaces"].items():
        processor.declare_namespace(prefix, namespace)
    shut_in(job)
    try:
        text = processor.run_query_to_string(query_text=job["query"], encoding="utf-8") or ""
        outcome = b"ok"
    except saxonche.PySaxonApiError as error:
        text = str(error)[:_MAX_ERROR_LENGTH]
        outcome = b"error"
    data = text.encode(errors="replace")
    if len(data) > job["output"]:
        sys.stdout.buffer.write(b"large\n")
    else:
        sys.stdout.buffer.write(outcome + b"\n" + data)


if __name__ == "__main__":
    main()
