"""From users' files to a history."""

from wdrro.data.table import Table as History

__all__ = ["History"]
