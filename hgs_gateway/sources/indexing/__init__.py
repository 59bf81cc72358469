"""Keep a catalogue's index current. Whatever goes wrong, the old version stays in place.

Start at `refreshing`. It makes a `job`, and hands it to `files` or `snapshots`, by the kind of
source. Under ``hgs serve``, `scheduler` decides when that is done, and a `worker` process does it.
"""

from hgs_gateway.sources.indexing.inspection import existing
from hgs_gateway.sources.indexing.refreshing import refresh

__all__ = ["existing", "refresh"]
