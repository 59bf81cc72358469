"""The Apache configuration that serves a published site."""

import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

from hgs_gateway.publishing.pages import SCRIPT

_STATIC = ("/hgs.txt", "/explain/", "/collections/")


def apache_lines(folder: Path, url: str, cache_seconds: int) -> str:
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
    return f"""\
ScriptAlias {quoted(f"{prefix}/{SCRIPT}")} {quoted(folder / SCRIPT)}
{aliases}
<Directory {quoted(folder)}>
    Require all granted
    CGIPassAuth On
</Directory>
<LocationMatch {quoted(static)}>
    ForceType "text/x-hgs; charset=utf-8"
    <IfModule headers_module>
        Header set Cache-Control "max-age={cache_seconds}"
        Header set Access-Control-Allow-Origin "*"
        Header merge Vary "Accept, Accept-Charset"
    </IfModule>
    # The script draws the same pages in Latin-1 and as HTML, and says why one is missing.
    <If "%{{HTTP:Accept-Charset}} =~ /8859|latin/i || %{{HTTP:Accept}} =~ m#text/(html|plain)# \\
         || ! -f %{{REQUEST_FILENAME}}">
        {redirects}
    </If>
</LocationMatch>
"""
