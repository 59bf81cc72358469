"""Draw a search's reply as a page, a part at a time."""

from hgs_gateway.errors import RequestError
from hgs_gateway.protocols.hgs.rfc822 import Block, read_blocks
from hgs_gateway.protocols.hgs.search import Drawing
from hgs_gateway.searching import Hit
from hgs_gateway.web.pages import render


class PageDrawing(Drawing):
    def head(self, header: Block) -> str:
        return render("results-head.html", self.request, header=header, given=self.criteria.given)

    def entries(self, hits: list[Hit]) -> str:
        entries = read_blocks(super().entries(hits).split("\n"))
        return render("entries.html", self.request, entries=entries)

    def tail(self, header: Block, error: RequestError | None) -> str:
        return render("results-tail.html", self.request, header=header, error=error)
