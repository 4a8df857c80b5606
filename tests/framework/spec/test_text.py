import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lossgrid import LossgridError
from lossgrid.core import limits
from lossgrid.spec.text import check_nesting, read_spec

TOML = '[portfolio]\nname = "Müller"\nsize = 3\n'
JSON = '{"portfolio": {"name": "Müller",\n"size": 3}}\n'


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("specs")

    def save_and_read(name, content):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_spec(folder / name)

    return save_and_read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(("name", "text"), [("a.toml", TOML), ("a.JSON", JSON), ("a.txt", TOML), ("a", JSON)])
def test_specs_as_notepad_saves_them(read, name, text, encoding):
    assert read(name, text.replace("\n", "\r\n").encode(encoding)) == {"portfolio": {"name": "Müller", "size": 3}}


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.toml", 'a = 1\nfile = "C:\\Users\\x.csv"', r"a.toml, line 2, column \d+: .*forward slashes"),
        ("a.json", '{"file": "C:\\data"}', "line 1, column 13: .*forward slashes"),
        ("a.toml", "rate = 3%", 'line 1, column 9: .*in quotes, like "3%"'),
        ("a.toml", "maturity = 5Y", "tenor in quotes"),
        ("a.toml", "type = “t”", "curly quotes"),
        ("a.toml", "type = gaussian", "text in quotes"),
        ("a.toml", "pd = 0,5", "decimal point"),
        ("a.toml", "pd\xa0= 1", "non-breaking"),
        ("a.toml", "pd = 1\npd = 2\n", "line 2.*given twice"),
        ("a.json", '{"a": 1,\n}', "no comma after the last"),
        ("a.json", '{"a": {"b": 1, "b": 2}}', "'b' is given twice"),
        ("a.json", "[1]", "one table"),
        pytest.param("a.json", "[" * 100_000, "nesting", id="deep-json"),
        pytest.param("a.toml", "a = " + "[" * 100_000, "nesting", id="deep-toml"),
        pytest.param("a.toml", "a." * 100_000 + "a = 1", "nesting", id="long-key"),
        pytest.param("a.toml", "a = " + "9" * 5000, "too many digits", id="long-number"),
    ],
)
def test_refusals_say_where_and_what_to_do(read, name, text, words):
    with pytest.raises(LossgridError, match=words):
        read(name, text)


def test_a_huge_spec_is_refused_unread(tmp_path):
    with (tmp_path / "a.toml").open("wb") as stream:
        stream.truncate(limits.SPEC_BYTES.most + 1)
    with pytest.raises(LossgridError, match="bytes in a spec"):
        read_spec(tmp_path / "a.toml")


def test_nesting_is_limited_even_for_shared_and_circular_tables():
    tree = 0
    for _ in range(limits.NESTING.most):
        tree = {"a": tree, "b": tree}
    check_nesting(tree)
    circular = []
    circular.append(circular)
    for too_deep in ([tree], circular):
        with pytest.raises(LossgridError, match="nesting"):
            check_nesting(too_deep)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(text=st.sampled_from([TOML, JSON]), start=st.integers(0, 45), piece=st.binary(max_size=4))
def test_only_refusals_escape(read, text, start, piece):
    try:
        assert isinstance(read("a", text.encode()[:start] + piece + text.encode()[start + 2 :]), dict)
    except LossgridError as refusal:
        assert str(refusal).startswith("a")


def test_null_in_json_is_refused_rather_than_taken_for_a_default(tmp_path):
    (tmp_path / "spec.json").write_text('{"market": {"rate": null}}')
    with pytest.raises(LossgridError, match="'rate' is null"):
        read_spec(tmp_path / "spec.json")
