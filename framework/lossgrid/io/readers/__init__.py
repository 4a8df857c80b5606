"""The one reader of tables: text files, workbooks and frames, as people save them."""

from lossgrid.io.readers.column import Column
from lossgrid.io.readers.records import Records
from lossgrid.io.readers.source import TableSource

__all__ = ["Column", "Records", "TableSource"]
