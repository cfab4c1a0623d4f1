import os

import pytest

from safectl_lite import SafectlError
from safectl_lite.runtime.files import MARK, write_files

OURS = f"/* {MARK} */"


def test_replaces_its_own_file(tmp_path):
    for version in "12":
        write_files({tmp_path / "new" / "a.c": OURS + version})
    assert [file.read_text() for file in (tmp_path / "new").iterdir()] == [OURS + "2"]


@pytest.mark.parametrize("content", ["int mine;", "", f"int mine; {OURS}"])
def test_one_foreign_file_stops_all_writing(tmp_path, content):
    (tmp_path / "b.c").write_text(content)
    with pytest.raises(SafectlError, match="not written by safectl_lite"):
        write_files({tmp_path / "a.c": OURS, tmp_path / "b.c": OURS})
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"b.c": content}


def test_does_not_write_through_a_link_or_under_a_file(tmp_path):
    (tmp_path / "link.c").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "file").touch()
    for path in (tmp_path / "link.c", tmp_path / "file" / "a.c"):
        with pytest.raises(SafectlError):
            write_files({path: OURS})
    assert not (tmp_path / "elsewhere").exists()


def test_full_disk_keeps_the_old_file_and_leaves_no_litter(tmp_path, monkeypatch):
    write_files({tmp_path / "a.c": OURS})

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(SafectlError, match="No space"):
        write_files({tmp_path / "a.c": OURS + "new"})
    assert [file.read_text() for file in tmp_path.iterdir()] == [OURS]


def test_a_locked_file_leaves_the_whole_old_set(tmp_path, monkeypatch):
    first, locked, new, outdated = (tmp_path / name for name in ("a.c", "b.c", "new.c", "outdated.c"))
    write_files(dict.fromkeys([first, locked, outdated], f"/* {MARK} old */"))
    replace = os.replace

    def unless_locked(source, target):
        if target == locked:
            raise PermissionError(13, "The file is in use")
        replace(source, target)

    monkeypatch.setattr(os, "replace", unless_locked)
    with pytest.raises(SafectlError, match="b.c.*Nothing was changed"):
        write_files(dict.fromkeys([first, new, locked], f"/* {MARK} new */"), [outdated])
    assert {file: file.read_text()[-6:] for file in tmp_path.iterdir()} == dict.fromkeys(
        [first, locked, outdated], "old */"
    )
