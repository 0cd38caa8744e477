"""From users' files to a history of demand, prices or returns.

``history.read_files`` runs four steps. Flags come first in each; detection only chooses among them.

1. bytes: ``sources`` opens files and unpacks archives.
2. grid: ``grid`` makes an array of cells, through ``text``, ``bulk`` or ``workbook``.
3. layout: ``layout`` finds the ``header`` and names the ``columns``.
4. history: ``shape`` reads each table as ``wide`` or ``long``, helped by ``clock``, ``quotes`` and ``roles``,
   while ``rows`` accounts for each row left out. That gives a ``panel``, which goes through
   ``joining``, ``periods`` and ``checks``.
"""

from wdrro.tables.frame import read_history
from wdrro.tables.history import History
from wdrro.tables.words import name_key

__all__ = ["History", "name_key", "read_history"]
