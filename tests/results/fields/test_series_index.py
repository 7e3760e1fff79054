"""The list of a series' frames costs the same for each of them, and is valid at any moment."""

import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from stokes_gen._results.fields.series_index import SeriesIndex


def frame(number):
    return -1.2345678901234567e-100 * number, f"fields/{number:06d}.pvtu"


def listed(path):
    entries = ElementTree.parse(path).findall("Collection/DataSet")
    return [(float(each.get("timestep")), each.get("file")) for each in entries]


def bytes_moved():
    """Return what this thread has read and written, as the kernel counts it."""
    lines = Path("/proc/thread-self/io").read_text().splitlines()
    counts = dict(line.split(": ") for line in lines)
    return int(counts["rchar"]) + int(counts["wchar"])


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the kernel's count of bytes")
def test_ten_times_the_frames_move_the_same_bytes_for_each(tmp_path):
    for count in (1000, 10_000):
        index, before = SeriesIndex(path := tmp_path / f"{count}.pvd"), bytes_moved()
        for number in range(count):
            index.add(*frame(number))
        assert 80 < (bytes_moved() - before) / count < 5 * 128
        assert listed(path) == [frame(number) for number in range(count)]


def test_an_entry_is_added_within_one_sector_or_by_a_rename(tmp_path):
    index = SeriesIndex(path := tmp_path / "fields.pvd", [frame(0)])
    for number in range(1, 40):
        before, inode = path.read_bytes(), path.stat().st_ino
        index.add(*frame(number))
        assert listed(path) == [frame(each) for each in range(number + 1)]
        if path.stat().st_ino == inode:
            pairs = enumerate(zip(before, path.read_bytes(), strict=True))
            assert len({at // 512 for at, (old, new) in pairs if old != new}) == 1


def test_an_index_that_was_deleted_comes_back_whole(tmp_path):
    index = SeriesIndex(path := tmp_path / "fields.pvd", [frame(0), frame(1)])
    path.unlink()
    index.add(*frame(2))
    assert listed(path) == [frame(0), frame(1), frame(2)]
