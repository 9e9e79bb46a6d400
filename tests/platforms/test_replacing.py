"""The rules for files that another program has open, on a folder of three files and a marker."""

import errno
import os
import time

import pytest

from sbrtf_cli import replacing
from sbrtf_cli.errors import FileInUseError
from sbrtf_cli.output import write_text
from sbrtf_cli.replacing import delete, together

OLD = dict.fromkeys(["a.csv", "b.csv", "dropped.csv", "done.json"], "old")
NEW = dict.fromkeys(["a.csv", "added.csv", "b.csv", "done.json"], "new")


@pytest.fixture
def folder(tmp_path):
    for name, text in OLD.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def rewrite(folder):
    with together(marker=folder / "done.json"):
        for name in ("done.json", "added.csv", "a.csv", "b.csv"):
            write_text(folder / name, "new")
        delete(folder / "dropped.csv")


def texts(folder, pattern="*"):
    return {path.name: path.read_text() for path in folder.glob(pattern)}


def refuse_links(monkeypatch):
    def link(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", link)


def watch_renames(folder, monkeypatch):
    """Return a list that gains the folder's visible files after each rename."""
    states, replace = [], os.replace

    def watched(*paths):
        replace(*paths)
        states.append(texts(folder, "[!.]*"))

    monkeypatch.setattr(os, "replace", watched)
    return states


@pytest.mark.parametrize("name", OLD)
def test_a_brief_hold_is_waited_out(folder, open_files, name):
    open_files.hold(name, refusals=3, after=1)
    rewrite(folder)
    assert texts(folder) == NEW


@pytest.mark.parametrize("name", OLD)
def test_an_open_file_is_named_before_anything_changes(folder, open_files, monkeypatch, name):
    open_files.hold(name)
    states = watch_renames(folder, monkeypatch)
    with pytest.raises(FileInUseError, match=f"{name} is open in another program.*Close it"):
        rewrite(folder)
    assert all(state == OLD for state in [*states, texts(folder)])


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("name", OLD)
def test_a_file_opened_halfway_through_brings_the_old_files_back(folder, open_files, monkeypatch, name, links):
    if not links:
        refuse_links(monkeypatch)
    open_files.hold(name, after=1)
    with pytest.raises(FileInUseError, match=name):
        rewrite(folder)
    assert texts(folder) == OLD


def test_a_mixture_never_has_the_marker_and_no_table_is_ever_missing(folder, monkeypatch):
    states = watch_renames(folder, monkeypatch)
    rewrite(folder)
    assert all(state in (OLD, NEW) or "done.json" not in state for state in states)
    assert all({"a.csv", "b.csv"} <= state.keys() for state in states)


def test_if_the_old_files_cannot_come_back_the_folder_is_unfinished(folder, open_files):
    open_files.hold("b.csv", after=1)
    open_files.hold("a.csv", after=2)
    with pytest.raises(FileInUseError, match=r"b\.csv"):
        rewrite(folder)
    assert texts(folder)["a.csv"] == "new" and "done.json" not in texts(folder)


def test_a_failure_while_writing_changes_nothing(folder):
    with pytest.raises(ZeroDivisionError), together():
        rewrite(folder)
        write_text(folder / "a.csv", str(1 / 0))
    assert texts(folder) == OLD


def test_a_folder_in_a_files_place_is_left_alone(folder):
    (folder / "added.csv").mkdir()
    with pytest.raises(IsADirectoryError):
        rewrite(folder)
    assert (folder / "added.csv").is_dir() and (folder / "a.csv").read_text() == "old"


def test_other_errors_are_not_taken_for_an_open_file(folder, monkeypatch):
    def replace(*_):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(OSError, match="Input/output"):
        rewrite(folder)


def test_leftovers_fail_nothing_and_go_once_they_are_abandoned(folder, monkeypatch):
    def unlink(path, real=os.unlink):
        if str(path).endswith(".tmp"):
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        real(path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "unlink", unlink)
        rewrite(folder)
    leftovers = texts(folder, ".*")
    assert leftovers and texts(folder, "[!.]*") == NEW
    rewrite(folder)
    assert texts(folder, ".*") == leftovers, "they may be another process's"
    (folder / ".mine.csv.01234567.tmp").write_text("mine")
    for path in folder.glob(".*"):
        os.utime(path, (time.time() - replacing.ABANDONED_AFTER_S - 1,) * 2)
    rewrite(folder)
    assert texts(folder) == NEW | {".mine.csv.01234567.tmp": "mine"}


@pytest.mark.skipif(os.name != "nt", reason="only Windows refuses to replace an open file; elsewhere that is injected")
@pytest.mark.parametrize("name", OLD)
def test_a_file_that_is_really_open(folder, name):
    with (folder / name).open("rb"), pytest.raises(FileInUseError, match=name):
        rewrite(folder)
    assert texts(folder) == OLD
    rewrite(folder)
    assert texts(folder) == NEW
