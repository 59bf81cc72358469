"""The protocols beside HGS: where each is, and whether it is on."""

from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

from hgs_gateway.config.settings import SiteSettings
from hgs_gateway.errors import RequestError
from hgs_gateway.http.messages import Reply


class Face(NamedTuple):
    name: str
    replies: str
    """The module whose ``failure`` draws an error. With none, HGS does."""
    extra: str = ""
    needs: tuple[str, ...] = ()

    def why_off(self, site: SiteSettings) -> str:
        if self.name == "xquery" and not site.xquery:
            return "XQuery is off here. The setting site.xquery turns it on."
        if self.name in site.protocols_off:
            return f"The protocol {self.name} is turned off here."
        if not all(map(find_spec, self.needs)):
            return f"The protocol {self.name} needs: pip install 'hgs-gateway[{self.extra}]'"
        return ""

    def failure(self, error: RequestError) -> Reply:
        reply: Reply = import_module(self.replies, __package__).failure(error)
        return reply


_SOAP = ("..protocols.common.soap", "soap", ("lxml", "re2"))
_BY_ROOT = {
    "stac": Face("stac", "..protocols.stac.replies"),
    "ssw": Face("irpdl", *_SOAP),
    "sddi": Face("sddi", *_SOAP),
    "neuro": Face("interneuro", *_SOAP),
    "oai": Face("oai", "", "oai", ("lxml",)),
    "sru": Face("sru", "..protocols.sru.operations", "sru", ("cql", "lxml", "re2")),
    "xquery": Face("xquery", "", "xquery", ("lxml", "saxonche")),
}


def face_at(path: str) -> Face | None:
    return _BY_ROOT.get(path[1:].partition("/")[0])
