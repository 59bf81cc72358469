"""The Explain objects that a search has chosen, as conditions in each catalogue."""

from collections.abc import Mapping, Sequence

from hgs_gateway.engine.site import Catalogue
from hgs_gateway.errors import RequestError
from hgs_gateway.model.attributes import AttributeObject
from hgs_gateway.model.search.conditions import Condition, Or


class ChosenObjects:
    """The objects that a search names. Those under one root are ORed, and roots are ANDed."""

    def __init__(self, chosen: Mapping[int, set[int]]) -> None:
        """`chosen` has each object's id, with the ancestors that the request says it has."""
        self._chosen = chosen
        self._roots: dict[Catalogue, Sequence[AttributeObject]] = {}
        self._lineages: dict[int, list[int]] = {}
        """For each known object, the ids from its root down to itself."""

    def look_in(self, catalogue: Catalogue) -> None:
        """Learn a catalogue's objects, if any are chosen. Raises UnavailableError."""
        if not self._chosen or not catalogue.schema().has_objects:
            return
        roots = catalogue.attributes(unlisted=True)
        leaves = {item.id for root in roots for item in root.walk() if not item.children}
        # An unknown id, or an object with children, may stand for a value that has only just come.
        if not leaves.issuperset(self._chosen):
            roots = catalogue.attributes(fresh=True, unlisted=True)
        self._roots[catalogue] = roots

        pending = [(root, [root.id]) for root in roots]
        while pending:
            item, lineage = pending.pop()
            self._lineages[item.id] = lineage
            pending += [(child, [*lineage, child.id]) for child in item.children]

    def require_known(self) -> None:
        """Refuse an object that no catalogue has, or that is not where the request says."""
        if not self._lineages:
            return
        example = next(iter(self._lineages))
        advice = f"The Explain page lists the good values, such as Object={example}."
        for id, ancestors in self._chosen.items():
            for named in id, *ancestors:
                if named not in self._lineages:
                    raise RequestError(f"Object {named} does not exist here. {advice}")
            for ancestor in ancestors:
                if ancestor not in self._lineages[id]:
                    problem = f"Object {id} is not under {ancestor}, as {ancestor}={id} says."
                    raise RequestError(f"{problem} {advice}")

    def conditions_in(self, catalogue: Catalogue) -> list[Condition]:
        """Return the conditions that a catalogue's records must all meet."""
        if catalogue not in self._roots:
            return []
        conditions: list[Condition] = []
        elsewhere, used_roots = set(self._chosen), set()
        for root in self._roots[catalogue]:
            here = {item.id for item in root.walk()}.intersection(self._chosen)
            if here:
                conditions.append(root.select(here))
                elsewhere -= here
                used_roots.add(root.id)
        # Another catalogue's object is one more alternative under a root that is used here, or else
        # a condition that no record here meets.
        if any(self._root_of(id) not in used_roots for id in elsewhere):
            conditions.append(Or())
        return conditions

    def _root_of(self, id: int) -> int:
        root, *_ = self._lineages.get(id, [id])
        return root
