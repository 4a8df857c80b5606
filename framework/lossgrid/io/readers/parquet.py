"""Parquet files, read with Polars. Only the columns that are looked at are decoded."""

import functools
import io

from lossgrid.core.arrays import Array
from lossgrid.core.errors import LossgridError
from lossgrid.io.readers.cells import text_of
from lossgrid.io.readers.formats import refusing_damage
from lossgrid.io.readers.frames import column_array, frame_body
from lossgrid.io.readers.grid import Body


def parquet_body(data: bytes, where: str) -> Body:
    try:
        import polars
    except ImportError:
        raise LossgridError(f"{where} is a Parquet file. Run `pip install 'lossgrid[parquet]'` to read it.") from None
    refusing = functools.partial(refusing_damage, where, "Parquet", "Write it again.")
    with refusing():
        table = polars.scan_parquet(io.BytesIO(data))
        names, rows = table.collect_schema().names(), table.select(polars.len()).collect().item()

    @functools.cache
    def column(position: int) -> Array:
        with refusing():
            values = table.select(polars.nth(position)).collect().to_series()
            # As an array, whole numbers with a blank among them would become floats, and long identifiers lose digits.
            as_list = values.dtype.is_nested() or (values.dtype.is_integer() and values.has_nulls())
            return column_array(names[position], values.to_list() if as_list else values)

    return frame_body(where, [text_of(name) for name in names], rows, column)
