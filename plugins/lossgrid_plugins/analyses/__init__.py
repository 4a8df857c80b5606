"""Built-in analyses."""

from lossgrid_plugins.analyses import losses, market_data, trades

TYPES: dict[str, type] = {**losses.TYPES, **trades.TYPES, **market_data.TYPES}
