"""The CGI entry point."""

import gc
import os


def main(config: str | os.PathLike[str] | None = None) -> None:
    """Serve the request in the environment. ``$HGS_CONFIG`` overrides `config`.

    Published scripts call this, so it keeps its name and its argument.
    """
    # Importing is most of a request's time, and leaves no garbage. So the collector is off
    # meanwhile, and is then told to ignore all that the imports made.
    gc.disable()
    try:
        from hgs_gateway.serving.cgi import answer
    finally:
        gc.freeze()
        gc.enable()
    answer(config)
