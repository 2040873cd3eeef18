import errno
import os

import pytest

from romwave.io.atomic import atomic_write


def test_the_file_appears_only_when_it_is_whole(tmp_path):
    target = tmp_path / "new" / "result.nc"
    with atomic_write(target) as partial:
        partial.write_text("whole")
        assert partial.suffix == ".nc" and not target.exists()
    assert target.read_text() == "whole"
    assert list(target.parent.iterdir()) == [target]


def test_a_file_is_replaced_only_on_request(tmp_path):
    target = tmp_path / "result"
    target.write_text("old")
    with pytest.raises(FileExistsError, match="overwrite"), atomic_write(target):
        pytest.fail("the work must not start")
    with atomic_write(target, overwrite=True) as partial:
        partial.write_text("new")
    assert target.read_text() == "new"


def test_a_file_made_in_the_meantime_is_kept(tmp_path):
    target = tmp_path / "result"
    with pytest.raises(FileExistsError), atomic_write(target):
        target.write_text("theirs")
    assert target.read_text() == "theirs"


@pytest.mark.parametrize(
    ("failure", "message"),
    [(OSError(errno.ENOSPC, "No space"), r"result.*disk is full"), (KeyboardInterrupt("x"), "x")],
)
def test_a_failed_write_harms_nothing(tmp_path, monkeypatch, failure, message):
    def fail(descriptor):
        raise failure

    target = tmp_path / "result"
    target.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure), match=message), atomic_write(target, overwrite=True) as new:
        new.write_text("new")
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]
