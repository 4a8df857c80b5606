import pytest

from lossgrid.core.parameters import Domain
from lossgrid.io.readers import Column, TableSource

FRACTION = Domain(low=0, high=1)
BOOK = (
    Column("name", "text"),
    Column("count", "integer"),
    Column("notional", "number", Domain(low=0)),
    Column("pd", "number", FRACTION),
    Column("recovery", "number", FRACTION, blank_ok=True),
    Column("spread", "number", Domain(rate=True)),
    Column("date", "date"),
    Column("maturity", "when"),
)


@pytest.fixture(scope="session")
def source(tmp_path_factory):
    """A source for text or bytes, saved as book.csv, or for a frame."""
    path = tmp_path_factory.mktemp("tables") / "book.csv"

    def make(content, **settings):
        if not isinstance(content, str | bytes):
            return TableSource(frame=content, **settings)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return TableSource(file=path, **settings)

    return make


@pytest.fixture(scope="session")
def table(source):
    def make(content, tolerant=False, **settings):
        curve = Column("spreads", "number", Domain(rate=True))
        return source(content, **settings).read(BOOK, label="name", tenor_columns=curve, tolerant=tolerant)

    return make


@pytest.fixture(scope="session")
def read(table):
    """The columns as lists."""

    def make(content, **settings):
        return {key: values.tolist() for key, values in table(content, **settings).values.items()}

    return make
