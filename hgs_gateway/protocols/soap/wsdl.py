"""The services' descriptions, from the templates beside this file."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from hgs_gateway.formats import xmltext
from hgs_gateway.http.messages import Reply, whole_reply

NAMESPACE = "databaseSearch"


@cache
def _templates() -> Environment:
    """Return the Jinja environment, which escapes values and refuses an undefined one."""
    loader = PackageLoader(__package__, "templates")
    return Environment(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def wsdl(name: str, address: str, **values: object) -> Reply:
    """Return the WSDL of the service at an address, from a template and its other values."""
    template = _templates().get_template(f"{name}.wsdl")
    text = template.render(address=address, namespace=NAMESPACE, **values)
    return whole_reply(200, {"Content-Type": xmltext.MEDIA_TYPE}, text.encode())
