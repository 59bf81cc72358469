"""Search many HGS sites at once.

>>> from hgs_gateway.client import search
>>> results = search("https://example.org/hgs.txt", bbox=(178, -20, -178, -15), after="2020-01")
>>> for result in results:
...     print(result.name, result.footprint.area)
>>> results.complete
"""

from hgs_gateway.client.api import Result, Results, search, summary
from hgs_gateway.http.outcomes import Outcome, Status

__all__ = ["Outcome", "Result", "Results", "Status", "search", "summary"]
