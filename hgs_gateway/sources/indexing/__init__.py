"""Keep a catalogue's index current. Whatever goes wrong, the old version stays in place."""

from hgs_gateway.sources.indexing.refreshing import existing, refresh

__all__ = ["existing", "refresh"]
