"""Render the templates, and say what the pages that they make may load."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from hgs_gateway.formats.rfc822 import Block
from hgs_gateway.http.messages import Request
from hgs_gateway.version import __version__
from hgs_gateway.web.template_filters import FILTERS, TESTS


@cache
def _templates() -> Environment:
    """Return the Jinja environment, which escapes values and refuses an undefined one."""
    templates = Environment(
        loader=PackageLoader(__package__ or ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.filters.update(FILTERS)
    templates.tests.update(TESTS)
    return templates


def render(template: str, request: Request, **values: object) -> str:
    """Return a page. Besides `values`, every template has `addresses`, `site` and `version`."""
    page = _templates().get_template(template)
    return page.render(
        addresses=request.addresses, site=request.site, version=__version__, **values
    )


def document(request: Request, blocks: list[Block]) -> str:
    """Return any HGS reply, such as a directory or an error, as a page."""
    header, *entries = blocks
    return render("document.html", request, header=header, entries=entries)


def content_security_policy(request: Request) -> str:
    """Return a policy that lets a page run and load only our own files.

    Pictures may also be the operator's map tiles and, if previews are on, come from anywhere.
    """
    own = f"'self' {_origin_of(request.addresses.base)}"
    pictures = _origin_of(request.site.tiles.replace("{s}", "*"))  # {s} is any subdomain.
    if request.site.previews:
        pictures += " http: https:"
    directives = [
        "default-src 'none'",
        f"script-src {own}",
        f"style-src {own}",
        f"connect-src {own}",
        f"img-src {own} data: {pictures}",
        "base-uri 'none'",
    ]
    return "; ".join(directives)


def _origin_of(url: str) -> str:
    """Return an address up to its third slash, such as ``https://example.org:8443``."""
    return "/".join(url.split("/")[:3])
