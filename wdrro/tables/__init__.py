"""From users' files to a history of demand, prices or returns.

``pipeline.read_files`` runs four steps. The flags (``options``) come first in each, and detection only
chooses among them.

1. bytes: ``sources.read_sources`` opens and unpacks a file.
2. grid: ``grid.read_grid`` makes an array of cells, whatever the format.
3. layout: ``layout.find_layouts`` finds the tables and names their columns, with time running down.
4. history: ``history.shape.read_panel`` gives numbers by period and item, which are joined and checked.

No step imports a later one, and all share ``cells``. ``frame`` offers the result as a DataFrame, and
``keyed`` reads the small table of ``--items``.
"""

from wdrro.tables.cells.words import name_key
from wdrro.tables.frame import read_history
from wdrro.tables.pipeline import History

__all__ = ["History", "name_key", "read_history"]
