import argparse
import subprocess
import sys
from dataclasses import dataclass

import pytest

from bayesid_ros.cli import terminal
from bayesid_ros.cli.flags import add_settings, given_settings, settings_from
from bayesid_ros.cli.main import main
from bayesid_ros.errors import InputError
from bayesid_ros.settings import Settings, setting
from bayesid_ros.text import printable


@dataclass(frozen=True)
class Example(Settings):
    timeout: float = setting(0.5, "Up to 100% late.", name="input.time_out", unit="s", low=0.0)
    count: int = setting(3, "How many.")
    smooth: bool = setting(True, "Whether to smooth.")
    files: tuple[str, ...] = setting((), "Some files.", item=str)


@pytest.fixture
def parser():
    parser = argparse.ArgumentParser()
    add_settings(parser, Example)
    return parser


def test_flags_come_from_the_settings(parser):
    args = parser.parse_args(
        ["--input-time-out", "2", "--no-smooth", "--files", "a", "b", "--files", "c"]
    )
    assert settings_from(args, Example, count=7, timeout=1.0) == Example(
        2.0, 7, False, tuple("abc")
    )
    assert "count" not in given_settings(args, Example)
    assert "Up to 100% late. Default: 0.5 s." in " ".join(parser.format_help().split())


@pytest.mark.parametrize("text", ["2.5", "many", "nan", "9" * 400])
def test_a_bad_value_is_explained_by_its_setting(parser, text):
    with pytest.raises(InputError, match="count must be a whole number"):
        settings_from(parser.parse_args(["--count", text]), Example)


@pytest.mark.parametrize("words", [[], ["identfy"], ["--json"], ["identify", "x", "--inp", "1"]])
def test_bad_usage_is_one_line(words, capsys):
    assert main(words) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "--help" in line


def test_a_missing_package_is_named_with_its_cure(tmp_path):
    (tmp_path / "log.csv").write_text("u,y\n" + "1,2\n2,1\n" * 50)
    script = (
        "import sys; from bayesid_ros.cli.main import main; sys.modules['matplotlib'] = None; "
        "sys.exit(main(sys.argv[1:]))"
    )
    words = [
        "identify",
        tmp_path / "log.csv",
        "--input=u",
        "--output=y",
        "--report",
        tmp_path / "r",
    ]
    run = subprocess.run(
        [sys.executable, "-c", script, *words], capture_output=True, text=True, timeout=60
    )
    assert run.returncode == 2
    assert run.stderr.endswith("pip install matplotlib\n")
    assert run.stderr.count("\n") == 1


def test_control_characters_are_spelt_out():
    assert printable("größe\x1b[2J\n") == "größe\\x1b[2J\\n"


def test_progress_starts_late_and_is_sparse_in_a_log(monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(terminal.time, "monotonic", lambda: clock[0])
    with terminal.Progress("Working") as progress:
        for clock[0] in range(10):
            progress.show(clock[0] / 10)
    assert capsys.readouterr().err == "Working: 10%\nWorking: 60%\n"
