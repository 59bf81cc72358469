"""The Apache configuration that serves a published site."""

import re
from ipaddress import ip_network
from pathlib import Path
from urllib.parse import unquote, urlsplit

from hgs_gateway.config.settings import Settings
from hgs_gateway.publishing.pages import SCRIPT

_STATIC = ("/hgs.txt", "/explain/", "/collections/")


def apache_lines(folder: Path, url: str, settings: Settings) -> str:
    """It claims only the gateway's own paths, so it can join a site that is already there."""
    prefix = unquote(urlsplit(url).path)

    def quoted(text: object) -> str:
        return '"' + str(text).replace('"', '\\"') + '"'

    aliases = "\n".join(
        f"Alias {quoted(prefix + name)} {quoted(f'{folder}{name}')}" for name in _STATIC
    )
    redirects = "\n        ".join(
        f"Redirect 307 {quoted(prefix + name)} {quoted(f'{url}/{SCRIPT}{name}')}"
        for name in _STATIC
    )
    static = rf"^{re.escape(prefix)}/(hgs\.txt|explain/[^/]+\.txt|collections/[^/]+/hgs\.txt)$"
    networks = {
        ip_network(n, strict=False) for c in settings.catalogues.values() for n in c.allow or ()
    }
    privileged = ["-n %{HTTP:Authorization}"] * bool(settings.users)
    # Apache takes no range of all addresses.
    privileged += sorted(f"-R '{network}'" if network.prefixlen else "true" for network in networks)
    is_privileged = "".join(f" || {test}" for test in privileged)
    return f"""\
ScriptAlias {quoted(f"{prefix}/{SCRIPT}")} {quoted(folder / SCRIPT)}
{aliases}
AllowEncodedSlashes NoDecode
<Directory {quoted(folder)}>
    Require all granted
    CGIPassAuth On
</Directory>
<LocationMatch {quoted(static)}>
    ForceType "text/x-hgs; charset=utf-8"
    <IfModule headers_module>
        Header set Cache-Control "max-age={settings.site.cache_seconds}"
        Header set Access-Control-Allow-Origin "*"
        Header merge Vary "Accept, Accept-Charset"
    </IfModule>
    # The script draws the same pages in Latin-1 and as HTML, says why one is missing, and
    # adds the catalogues that are not open to everybody.
    <If "%{{HTTP:Accept-Charset}} =~ /8859|latin/i || %{{HTTP:Accept}} =~ m#text/(html|plain)# \\
         || ! -f %{{REQUEST_FILENAME}}{is_privileged}">
        {redirects}
    </If>
</LocationMatch>
"""
