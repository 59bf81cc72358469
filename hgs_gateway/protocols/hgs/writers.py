"""The forms that a search's reply takes as it streams: HGS text, or an export."""

from hgs_gateway.engine.search import Hit
from hgs_gateway.errors import RequestError
from hgs_gateway.formats.hgs_entries import field_lines, write_entry
from hgs_gateway.formats.rfc822 import Block, write_block
from hgs_gateway.http.slugs import page_of
from hgs_gateway.model.record import ASSETS, Listed
from hgs_gateway.model.search.query import Query
from hgs_gateway.protocols.common.search_request import SearchRequest
from hgs_gateway.protocols.hgs.replies import Style


def _with_assets(hit: Hit) -> Listed:
    catalogue, record = hit
    assets = catalogue.assets().assets(record).values()
    addresses = [str(asset.get("href")) for asset in assets if isinstance(asset, dict)]
    return Listed(record, catalogue.name, {ASSETS: addresses})


class HgsWriter:
    status_when_empty = 404

    def __init__(self, asked: SearchRequest) -> None:
        self.asked, self.style, criteria = asked, Style.of(asked.request), asked.criteria
        self._query = Query(
            criteria.region or criteria.area, after=criteria.after, before=criteria.before
        )

    def headers(self, header: Block) -> dict[str, str]:
        return self.style.headers()

    def head(self, header: Block) -> str:
        return write_block(header)

    def entries(self, hits: list[Hit]) -> str:
        addresses, query = self.asked.request.addresses, self._query
        is_named, parts = len(self.asked.catalogues) > 1, []
        for catalogue, record in hits:
            parts.append(
                write_entry(record, record.uri or page_of(record, catalogue.key, addresses), query)
            )
            if self.asked.shown:
                parts.append(write_block(field_lines(self.asked.extras((catalogue, record)))))
            if is_named:
                parts.append(f"X-Catalogue: {catalogue.key}\n")
        return "".join(parts)

    def tail(self, error: RequestError | None) -> str:
        return "\n" + write_block([("Error", str(error))]) if error else ""


class ExportWriter(HgsWriter):
    status_when_empty = 200  # Programs that read these take a 404 for a failure.

    def __init__(self, asked: SearchRequest, format: str) -> None:
        from hgs_gateway.formats.exports import EXPORTS, AssetList

        super().__init__(asked)
        self.export = EXPORTS.get(format, AssetList)(asked.shown)
        self._format = "txt" if format == "urls" else format
        self.style = Style(self.export.media_type)

    def headers(self, header: Block) -> dict[str, str]:
        following = dict(header).get("X-Next")
        links = {"Link": f'<{following}>; rel="next"'} if following else {}
        name = {"Content-Disposition": f"attachment; filename=search.{self._format}"}
        return (
            self.style.headers()
            | name
            | links
            | {n: v for n, v in header if n.startswith("X-Matched")}
        )

    def head(self, header: Block) -> str:
        return self.export.head()

    def entries(self, hits: list[Hit]) -> str:
        return self.export.entries(
            map(_with_assets if self._format == "txt" else self.asked.listed, hits)
        )

    def tail(self, error: RequestError | None) -> str:
        missing = [f"{catalogue.name} is missing." for catalogue in self.asked.search.missing]
        return self.export.tail(" ".join([str(error)] if error else missing))
