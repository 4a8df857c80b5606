"""A correlation desk's book: trades on several pools, with their values, risk and P&L."""

from lossgrid_plugins.analyses.trades.book.analysis import Book
from lossgrid_plugins.analyses.trades.book.terms import BookPool, PreviousDay

__all__ = ["Book", "BookPool", "PreviousDay"]
