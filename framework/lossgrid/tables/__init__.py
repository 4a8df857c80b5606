"""The one reader of tables: text files, workbooks and frames, as people save them."""

from lossgrid.tables.column import Column
from lossgrid.tables.source import TableSource
from lossgrid.tables.table import Table

__all__ = ["Column", "Table", "TableSource"]
