"""Files and standard output, when there is no room for them."""

import os
import resource
import stat
from pathlib import Path

import pytest

import emtokit
from emtokit.cli.view import files


@pytest.fixture
def write_limited():
    """Writes under a limit of 1000 bytes a file, which acts as a full disk does."""

    def write(path, content):
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, before[1]))
        try:
            files.write(path, content)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return write


@pytest.mark.parametrize("old", [b"old", b"old" * 1000])
@pytest.mark.parametrize("linked", [False, True])
def test_a_failed_write_keeps_the_old_file(tmp_path, write_limited, old, linked):
    (path := tmp_path / "out.csv").write_bytes(old)
    if linked:
        (tmp_path / "other.csv").hardlink_to(path)
    before = sorted(tmp_path.iterdir())
    for target in (path, tmp_path / "new.csv"):
        with pytest.raises(emtokit.EmtokitError, match="disk space") as caught:
            write_limited(target, b"new" * 2000)
        assert not isinstance(caught.value, emtokit.InputError)
    assert path.read_bytes() == old and sorted(tmp_path.iterdir()) == before


def test_modes_and_links_survive(tmp_path):
    (path := tmp_path / "out.csv").write_text("old")
    path.chmod(0o640)
    (link := tmp_path / "link.csv").symlink_to(path)
    files.write(link, b"new")
    assert link.is_symlink() and path.read_text() == "new" and stat.S_IMODE(path.stat().st_mode) == 0o640
    (other := tmp_path / "other.csv").hardlink_to(path)
    files.write(path, b"2")
    assert other.read_text() == "2"


def test_a_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    files.write(pipe, b"through")
    assert os.read(reader, 100) == b"through" and pipe.is_fifo()
    os.close(reader)


def test_the_device_of_standard_output_can_be_named(project):
    emtokit.run(project.alloy())
    (log := project.folder / "log").write_text("before\n")
    with log.open("a") as appended:
        project.start("-m", "emtokit", "export", 1, "-o", "/dev/stdout", stdout=appended).communicate()
    assert log.read_text() == "before\n" + project.cli("export", 1).stdout


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("arguments", [["list", "--json"], ["--help"], ["--version"], ["help", "model"]])
def test_a_full_standard_output_is_no_bug(project, arguments):
    with Path("/dev/full").open("w") as full:
        process = project.start("-m", "emtokit", *arguments, stdout=full)
        (line,) = process.communicate()[1].splitlines()
    assert process.returncode == 1 and "Standard output" in line and "bug" not in line
