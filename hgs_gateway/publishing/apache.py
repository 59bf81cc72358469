"""The Apache configuration that serves a published site."""

import re
from ipaddress import ip_network
from pathlib import Path
from urllib.parse import unquote, urlsplit

from hgs_gateway.config.settings import Settings
from hgs_gateway.publishing.pages import SCRIPT

_STATIC_PATHS = ("/hgs.txt", "/explain/", "/collections/")
_STATIC_PAGE_PATTERN = r"(hgs\.txt|explain/[^/]+\.txt|collections/[^/]+/hgs\.txt)"


def apache_lines(folder: Path, url: str, settings: Settings) -> str:
    """Return the lines that serve a published folder at an address.

    They claim only the gateway's own paths, so they can join a site that is already there.
    """
    prefix = unquote(urlsplit(url).path)
    aliases = "\n".join(
        f"Alias {_quoted(prefix + path)} {_quoted(f'{folder}{path}')}" for path in _STATIC_PATHS
    )
    redirects = "\n        ".join(
        f"Redirect 307 {_quoted(prefix + path)} {_quoted(f'{url}/{SCRIPT}{path}')}"
        for path in _STATIC_PATHS
    )
    static_pages = f"^{re.escape(prefix)}/{_STATIC_PAGE_PATTERN}$"
    or_is_privileged = "".join(f" || {test}" for test in _privilege_tests(settings))
    return f"""\
ScriptAlias {_quoted(f"{prefix}/{SCRIPT}")} {_quoted(folder / SCRIPT)}
{aliases}
AllowEncodedSlashes NoDecode
<Directory {_quoted(folder)}>
    Require all granted
    CGIPassAuth On
</Directory>
<LocationMatch {_quoted(static_pages)}>
    ForceType "text/x-hgs; charset=utf-8"
    <IfModule headers_module>
        Header set Cache-Control "max-age={settings.site.cache_seconds}"
        Header set Access-Control-Allow-Origin "*"
        Header merge Vary "Accept, Accept-Charset"
    </IfModule>
    # The script draws the same pages in Latin-1 and as HTML, says why one is missing, and
    # adds the catalogues that are not open to everybody.
    <If "%{{HTTP:Accept-Charset}} =~ /8859|latin/i || %{{HTTP:Accept}} =~ m#text/(html|plain)# \\
         || ! -f %{{REQUEST_FILENAME}}{or_is_privileged}">
        {redirects}
    </If>
</LocationMatch>
"""


def _privilege_tests(settings: Settings) -> list[str]:
    """Return Apache expressions, of which one holds for any visitor who may see more than most."""
    networks = {
        ip_network(allowed, strict=False)
        for catalogue in settings.catalogues.values()
        for allowed in catalogue.allow or ()
    }
    # Apache takes no range of all addresses, such as 0.0.0.0/0.
    tests = sorted(f"-R '{network}'" if network.prefixlen else "true" for network in networks)
    if settings.users:
        tests.insert(0, "-n %{HTTP:Authorization}")
    return tests


def _quoted(argument: str | Path) -> str:
    """Return a directive's argument in Apache's double quotes."""
    escaped = str(argument).replace('"', '\\"')
    return f'"{escaped}"'
