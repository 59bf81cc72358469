"""Make whole datasets of a JSON-LD graph, whose nodes refer to each other by their ids."""

from functools import cached_property
from typing import Any

from hgs_gateway.ingest.readers.expansion import UNCOMPRESSED_TEXT, VALUES, Meter, require_small_row
from hgs_gateway.ingest.readers.metadata.dcat import is_dataset, term_of
from hgs_gateway.ingest.readers.metadata.paths import first_text, values_at

# Only these terms lead to a dataset's own parts. Others may lead to other datasets, or a catalog.
_PART_TERMS = {
    "spatial", "temporal", "spatialCoverage", "geo", "geometry", "hasGeometry",
    "hasBeginning", "hasEnd", "distribution", "publisher", "creator",
}  # fmt: skip
_MAX_DEPTH = 3
_MAX_REFERENCES_PER_DATASET = 1000


def datasets_in(graph: list[Any]) -> list[Any]:
    """Return the datasets in a graph, each with the nodes that it refers to put within it."""
    nodes = {first_text(node, "@id"): node for node in graph if isinstance(node, dict)}
    nodes.pop("", None)
    # A catalog may hold its datasets within itself, and not beside it in the graph.
    listed = [
        value for node in nodes.values() for key, value in node.items() if term_of(key) == "dataset"
    ]
    within_catalogs = [
        node for node in values_at(listed, "") if first_text(node, "@id") not in nodes
    ]
    embedder = _Embedder(graph, nodes)
    return [embedder.whole_dataset(node) for node in graph + within_catalogs if is_dataset(node)]


class _Embedder:
    """Puts nodes in the place of references to them.

    Any number of datasets may refer to one node, so each copy is counted against the file's limits.
    """

    def __init__(self, graph: list[Any], nodes: dict[str, Any]) -> None:
        self._graph = graph
        self._nodes = nodes
        self._sizes: dict[str, tuple[int, int]] = {}  # Each node's characters and values, by id.
        # These two are for the dataset in hand.
        self._references_left = 0
        self._characters_copied = 0

    @cached_property
    def _meter(self) -> Meter:
        return Meter(sum(len(repr(node)) for node in self._graph))

    def whole_dataset(self, dataset: dict[str, Any]) -> dict[str, Any]:
        """Return a copy of a dataset with its parts within it."""
        self._references_left = _MAX_REFERENCES_PER_DATASET
        self._characters_copied = 0
        return self._with_parts(dataset, _MAX_DEPTH)

    def _with_parts(self, node: dict[str, Any], depth: int) -> dict[str, Any]:
        return {
            key: self._resolved(value, depth) if term_of(key) in _PART_TERMS else value
            for key, value in node.items()
        }

    def _resolved(self, value: Any, depth: int) -> Any:
        """Return a value with the references in it followed, to `depth` levels."""
        if isinstance(value, list):
            return [self._resolved(member, depth) for member in value]
        if depth == 0:
            return value
        may_be_reference = isinstance(value, str) or (isinstance(value, dict) and len(value) == 1)
        if may_be_reference and self._references_left > 0:
            self._references_left -= 1
            node_id = first_text(value, "", "@id")
            if node_id in self._nodes:
                self._count_copy(node_id)
                value = self._nodes[node_id]
        return self._with_parts(value, depth - 1) if isinstance(value, dict) else value

    def _count_copy(self, node_id: str) -> None:
        """Count one more copy of a node, and raise LimitError if the graph then expands too far."""
        if node_id not in self._sizes:
            text = repr(self._nodes[node_id])
            self._sizes[node_id] = len(text), text.count(",")
        characters, values = self._sizes[node_id]
        self._characters_copied += characters
        require_small_row(self._characters_copied)
        self._meter.add(UNCOMPRESSED_TEXT, characters)
        self._meter.add(VALUES, values)
