#!/usr/bin/env python3
"""The HGS gateway as a CGI program, written by `hgs publish`. HGS_CONFIG overrides CONFIG."""

import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
CONFIG = HERE / "../../hgs.toml"
LIBRARY = HERE / ".."

if __name__ == "__main__":
    sys.path.append(str(LIBRARY))
    from hgs_gateway.cgi import main

    main(CONFIG)
