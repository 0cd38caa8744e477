"""Step 4, history: from named columns to numbers by period and item, a ``panel``.

``shape`` reads one table as ``wide`` or ``long``. It learns the times from ``clock``, the item and its value
from ``roles`` and ``quotes``, and the sums from ``totals``; ``rows`` accounts for each row left out.
The panels then go through ``joining``, ``periods`` and ``checks``.
"""
