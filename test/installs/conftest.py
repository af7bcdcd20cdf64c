"""A copy of the project in a path with spaces, and a shell that knows nothing of this checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
TIME_LIMIT = 1800  # s for one command
# What ./run or a sourced ROS put in the environment.
INHERITED = ("PYTHON", "PYTEST", "AMENT", "CMAKE", "COLCON", "LD_", "ROS_", "_ROS", "VIRTUAL_ENV")


class Shell:
    """Runs commands in one folder."""

    python = os.path.realpath(sys.executable)  # the one behind any virtual environment

    def __init__(self, folder):
        self.folder = folder
        self.env = {k: v for k, v in os.environ.items() if not k.startswith(INHERITED)}
        paths = [p for p in os.get_exec_path() if not p.startswith(str(ROOT))]
        self.env["PATH"] = os.pathsep.join(paths)
        self.env["ROS_LOG_DIR"] = str(folder / "ros_log")

    def __call__(self, *command, status=0, **variables):
        """Check the exit status, and return all the output."""
        result = subprocess.run(
            list(map(str, command)),
            cwd=self.folder,
            env=self.env | {name: str(value) for name, value in variables.items()},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=TIME_LIMIT,
        )
        assert result.returncode == status, result.stdout[-8000:]
        return result.stdout

    def isolated(self, *command, **options):
        """For commands that start nodes."""
        return self(ROOT / ".ci" / "isolated", *command, **options)

    def venv(self, *requirements, name="an env"):
        """A new virtual environment. Return its bin folder."""
        self(self.python, "-m", "venv", name)
        tools = (self.folder / name / "bin").resolve()
        self(tools / "pip", "install", *requirements)
        return tools

    def copy_project(self, name):
        """The working tree's files as a new git repository."""
        target = self.folder / name
        files = self("git", "-C", ROOT, "ls-files", "-z", "-co", "--exclude-standard").split("\0")
        for file in (file for file in files if (ROOT / file).is_file()):
            (target / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / file, target / file)
        git = ("git", "-C", target, "-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for words in (["init"], ["add", "."], ["commit", "-m", "Copy"]):
            self(*git, *words)
        return target


@pytest.fixture(scope="module")
def shell(tmp_path_factory, request):
    folder = tmp_path_factory.mktemp("install") / "with spaces"
    folder.mkdir()
    yield Shell(folder)
    if not request.session.testsfailed:
        shutil.rmtree(folder.parent)  # each holds most of a gigabyte
