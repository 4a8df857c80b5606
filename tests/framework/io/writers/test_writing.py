import os
import stat
import sys

import pytest

from lossgrid.io.table import Series, Table
from lossgrid.io.writers.files import write_atomically
from lossgrid.io.writers.tidy import to_csv

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs modes and /dev/fd")


def test_csv_numbers_the_rows_of_a_table_without_key_columns():
    table = Table(name="t", columns=[Series("x", [0.5, 2])], keys=0)
    assert to_csv([table]).splitlines()[1:] == ["t,0,,x,0.5,", "t,1,,x,2,"]


def test_a_failed_write_leaves_the_old_file_whole(tmp_path):
    write_atomically(tmp_path / "out", b"old")
    with pytest.raises(TypeError):
        write_atomically(tmp_path / "out", None)
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("out", b"old")]


@posix
def test_a_file_is_drafted_in_its_own_folder_with_the_usual_permissions(tmp_path, monkeypatch):
    (tmp_path / "usual").touch()
    drafts, replace = [], type(tmp_path).replace
    monkeypatch.setattr(type(tmp_path), "replace", lambda draft, path: drafts.append(draft) or replace(draft, path))
    write_atomically(out := tmp_path / "out", b"new")
    assert drafts[0].parent == tmp_path and out.stat().st_mode == (tmp_path / "usual").stat().st_mode
    out.chmod(0o600)
    write_atomically(out, b"newer")
    assert stat.S_IMODE(out.stat().st_mode) == 0o600


@posix
def test_an_open_file_is_added_to_even_through_a_link(tmp_path):
    with open(tmp_path / "log", "ab", buffering=0) as log:
        log.write(b"one ")
        os.symlink(f"/dev/fd/{log.fileno()}", tmp_path / "link")
        write_atomically(tmp_path / "link", b"two ")
        log.write(b"three")
    assert (tmp_path / "log").read_bytes() == b"one two three"
