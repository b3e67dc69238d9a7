"""Writing keeps a file's mode, owner, attributes and links, and appends to a descriptor."""

import errno
import os
import stat
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

from mcpy.files.targets import write_whole

pytestmark = [pytest.mark.one_build, pytest.mark.skipif(os.name != "posix", reason="needs POSIX")]
SIMULATE = "simulate GBM spot=1 vol=0 --paths=1 --times=1 --seed=1 --format=csv"
ROWS = "path,time,spot\n0,0.0,1.0\n0,1.0,1.0\n"


@pytest.fixture
def target(tmp_path):
    (path := tmp_path / "out").write_text("old text\n")
    return path


def shell(line, folder):
    command = ["sh", "-c", f'"$0" -m mcpy {line}', sys.executable]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_standard_output_is_appended_to(target):
    assert shell(f"{SIMULATE} --out /dev/stdout >> out", target.parent).returncode == 0
    assert target.read_text() == "old text\n" + ROWS


def test_any_descriptor_is_appended_to_through_any_link(target):
    with target.open("ab") as log:
        (link := target.with_name("link")).symlink_to(f"/dev/fd/{log.fileno()}")
        write_whole(link, [b"more\n"])
    assert target.read_text() == "old text\nmore\n"
    with target.open("rb") as log, pytest.raises(OSError, match="/dev/fd"):
        write_whole(Path(f"/dev/fd/{log.fileno()}"), [b"lost"])
    assert target.read_text() == "old text\nmore\n"


@pytest.mark.parametrize("line", [SIMULATE, f"{SIMULATE} --out /dev/stdout", "--version"])
def test_a_closed_standard_output_is_exit_code_2(line, tmp_path):
    done = shell(f"{line} >&-", tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs Linux")
def test_a_full_standard_output_is_exit_code_2(tmp_path):
    done = shell("--help > /dev/full", tmp_path)
    assert (done.returncode, done.stderr) == (2, "standard output: No space left on device\n")


def test_a_closed_stream_that_is_not_needed_does_no_harm(run, target, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert run(*SIMULATE.split(), "rate=3")[1].startswith("path,time")  # and not with the warning
    monkeypatch.setattr(sys, "stdout", None)
    assert run(*SIMULATE.split(), "--out", target)[0] == 0
    assert target.read_text() == ROWS


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_the_mode_is_kept_and_never_exceeded(mode, target):
    def parts():
        (partial,) = target.parent.glob(".mcpy-*")
        assert not stat.S_IMODE(partial.stat().st_mode) & ~mode
        yield b"new"

    target.chmod(mode)
    write_whole(target, parts())
    assert (stat.S_IMODE(target.stat().st_mode), target.read_text()) == (mode, "new")


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root gives files away")
@pytest.mark.parametrize("may_give_away", [True, False])
def test_the_owner_is_kept(may_give_away, target, monkeypatch):
    os.chown(target, 1234, 4321)
    if not may_give_away:
        monkeypatch.setattr(os, "chown", mock.Mock(side_effect=PermissionError))
    write_whole(target, [b"new"])
    assert (target.stat().st_uid, target.stat().st_gid, target.read_text()) == (1234, 4321, "new")


def test_hard_and_symbolic_links_are_kept(target):
    hard, soft = target.with_name("hard"), target.with_name("soft")
    hard.hardlink_to(target)
    soft.symlink_to(target)
    write_whole(soft, [b"new"])
    assert (hard.read_text(), hard.samefile(target), soft.is_symlink()) == ("new", True, True)
    assert len(list(target.parent.iterdir())) == 3


def test_extended_attributes_are_kept(target):
    try:
        os.setxattr(target, "user.desk", b"oil")
    except (AttributeError, OSError):
        pytest.skip("this file system has none")
    write_whole(target, [b"new"])
    assert (os.getxattr(target, "user.desk"), target.read_text()) == (b"oil", "new")


def test_a_file_in_a_read_only_folder_is_still_written(target, monkeypatch):
    def refusing(name, *arguments, real=os.open, **keywords):
        if os.path.dirname(name) == str(target.parent):
            raise PermissionError(errno.EACCES, "Permission denied")
        return real(name, *arguments, **keywords)

    monkeypatch.setattr(os, "open", refusing)
    write_whole(target, [b"new"])
    assert target.read_text() == "new"


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
@pytest.mark.parametrize("failing_save", [1, 2])  # the sync of the staged text, or of the target
def test_a_failure_loses_nothing_of_a_linked_file(failure, failing_save, target, monkeypatch):
    target.with_name("hard").hardlink_to(target)
    outcomes = [*[None] * (failing_save - 1), failure, None]
    monkeypatch.setattr(os, "fsync", mock.Mock(side_effect=outcomes))
    with pytest.raises(type(failure)):
        write_whole(target, [b"new text that is longer"])
    assert [each.read_text() for each in target.parent.iterdir()] == ["old text\n"] * 2
