"""The forms that a search's reply takes as it streams: HGS text, or an export."""

from hgs_gateway.engine.search import Hit
from hgs_gateway.errors import RequestError
from hgs_gateway.formats.hgs_entries import field_lines, write_entry
from hgs_gateway.formats.rfc822 import Block, write_block
from hgs_gateway.http.slugs import slug
from hgs_gateway.model.record import ASSETS, Listed
from hgs_gateway.model.search.query import Query
from hgs_gateway.protocols.common.search_request import SearchRequest
from hgs_gateway.protocols.hgs.replies import Style


class HgsWriter:
    """Writes a reply as HGS text, in parts: a head, batches of entries, and a tail."""

    status_when_empty = 404

    def __init__(self, asked: SearchRequest) -> None:
        self.asked = asked
        self.style = Style.of(asked.request)
        criteria = asked.criteria
        area = criteria.region or criteria.area
        self._query = Query(area, after=criteria.after, before=criteria.before)
        """What an entry needs to tell the places and periods that match from its others."""

    def headers(self, header: Block) -> dict[str, str]:
        """Return the HTTP headers of a reply that has this HGS header."""
        return self.style.headers()

    def head(self, header: Block) -> str:
        """Return what comes before the entries."""
        return write_block(header)

    def entries(self, hits: list[Hit]) -> str:
        """Return the entries of one batch of hits."""
        asked = self.asked
        shows_fields = bool(asked.shown)
        names_catalogue = len(asked.catalogues) > 1
        addresses = asked.request.addresses
        # A record's page is this and its slug. It is worked out once, and not for each record.
        catalogues = {catalogue for catalogue, _ in hits}
        pages = {catalogue: addresses.records(catalogue.key) for catalogue in catalogues}
        parts = []
        for hit in hits:
            catalogue, record = hit
            uri = record.uri or pages[catalogue] + slug(record)
            parts.append(write_entry(record, uri, self._query))
            if shows_fields:
                parts.append(write_block(field_lines(asked.extras(hit))))
            if names_catalogue:
                parts.append(f"X-Catalogue: {catalogue.key}\n")
        return "".join(parts)

    def tail(self, error: RequestError | None) -> str:
        """Return what comes after the entries, given any error that cut them short."""
        if error is None:
            return ""
        return "\n" + write_block([("Error", str(error))])


class ExportWriter(HgsWriter):
    """Writes a reply as a file to download: CSV, GeoJSON, or a list of the assets' addresses."""

    status_when_empty = 200  # Programs that read these take a 404 for a failure.

    def __init__(self, asked: SearchRequest, format: str) -> None:
        from hgs_gateway.formats.exports import EXPORTS, AssetList

        super().__init__(asked)
        self.export = EXPORTS.get(format, AssetList)(asked.shown)
        self.style = Style(self.export.media_type)
        self._lists_assets = format == "urls"
        self._file_name = "search.txt" if self._lists_assets else f"search.{format}"

    def headers(self, header: Block) -> dict[str, str]:
        """Return the HTTP headers. A file has no place for the next page or the total but these."""
        headers = self.style.headers()
        headers["Content-Disposition"] = f"attachment; filename={self._file_name}"
        if following := dict(header).get("X-Next"):
            headers["Link"] = f'<{following}>; rel="next"'
        return headers | {name: value for name, value in header if name.startswith("X-Matched")}

    def head(self, header: Block) -> str:
        return self.export.head()

    def entries(self, hits: list[Hit]) -> str:
        listed = _with_assets if self._lists_assets else self.asked.listed
        return self.export.entries(map(listed, hits))

    def tail(self, error: RequestError | None) -> str:
        if error:
            return self.export.tail(str(error))
        missing = [f"{catalogue.name} is missing." for catalogue in self.asked.search.missing]
        return self.export.tail(" ".join(missing))


def _with_assets(hit: Hit) -> Listed:
    """Return a hit with the addresses of its assets as its only field."""
    catalogue, record = hit
    assets = catalogue.assets().assets(record).values()
    addresses = [str(asset.get("href")) for asset in assets if isinstance(asset, dict)]
    return Listed(record, catalogue.name, {ASSETS: addresses})
