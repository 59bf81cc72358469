"""Run one visitor's query, in a process that has given up all that it does not need.

Standard input is JSON with the query, the document and the limits. Standard output is a word for
how it went, a line break, and the result or the error. This file imports nothing of the gateway's.
"""

import json
import resource
import sys
from typing import Any

_FEATURE = "http://saxon.sf.net/feature/"


def shut_in(job: dict[str, Any]) -> None:
    """With no new descriptor there is no file and no socket, whatever Saxon is talked into."""
    for name, most in (
        (resource.RLIMIT_CORE, 0),
        (resource.RLIMIT_CPU, job["seconds"] + 1),
        (resource.RLIMIT_DATA, job["memory"]),
        (resource.RLIMIT_FSIZE, job["output"] + 100),
        (resource.RLIMIT_NOFILE, 0),
    ):
        resource.setrlimit(name, (most, most))


def main() -> None:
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
        word, text = (
            "ok",
            processor.run_query_to_string(query_text=job["query"], encoding="utf-8") or "",
        )
    except saxonche.PySaxonApiError as error:
        word, text = "error", str(error)[:2000]
    data = text.encode(errors="replace")
    sys.stdout.buffer.write(
        b"large\n" if len(data) > job["output"] else f"{word}\n".encode() + data
    )


if __name__ == "__main__":
    main()
