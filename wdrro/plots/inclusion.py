"""Pages of the manual that include a drawn table, between two comments that name its file."""

import re
from pathlib import Path

from wdrro.experiments.store import write_atomically


def with_table(page: str, name: str, table: str) -> str:
    """Return the page with ``table`` between ``<!-- include NAME -->`` and ``<!-- end -->``.

    The table's lines end as the first comment's line does, with LF or with CRLF.
    """
    block = re.compile(rf"(<!-- include {re.escape(name)} -->)(\r?\n).*?(<!-- end -->)", re.DOTALL)
    return block.sub(lambda match: f"{match[1]}\n\n{table}\n{match[3]}".replace("\n", match[2]), page)


def include_table(output_dir: Path, name: str, table: str) -> list[Path]:
    """Refresh the pages in ``output_dir/docs`` that include the table, and return those that changed."""
    changed = []
    for path in sorted(output_dir.glob("docs/*.md")):
        # Any other page may be the user's, in any encoding.
        page = path.read_bytes().decode(errors="surrogateescape")
        if (fresh := with_table(page, name, table)) != page:
            write_atomically(path, fresh.encode(errors="surrogateescape"))
            changed.append(path)
    return changed
