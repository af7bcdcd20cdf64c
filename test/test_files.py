"""Replacing a file in one step."""

import os

from bayesid_ros.files import write_atomically


def test_a_killed_writers_draft_is_removed_and_nothing_else(tmp_path):
    abandoned, in_use = ".arm[1].123.tmp", ".arm[1].456.tmp"
    others = [".arm1.123.tmp", ".arm[1].notes.tmp", ".arm[1].123.tmp.bak"]
    for name in (abandoned, in_use, *others):
        (tmp_path / name).write_bytes(b"half")
        if name != in_use:
            os.utime(tmp_path / name, (0, 0))
    write_atomically(tmp_path / "arm[1]", b"whole")
    assert sorted(os.listdir(tmp_path)) == sorted(["arm[1]", in_use, *others])
    assert (tmp_path / "arm[1]").read_bytes() == b"whole"
