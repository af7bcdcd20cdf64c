"""Building the messages once, and the environment in which the nodes find them.

The build holds no Python source: that is used where it lies, so an edit needs no new build.
"""

from __future__ import annotations

import importlib.metadata
import importlib.util
import os
import re
import shutil
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

from bayesid_ros.errors import InputError
from bayesid_ros.files import write_atomically
from bayesid_ros.workspace import layout, prerequisites
from bayesid_ros.workspace.steps import Steps, exclusive

KEEP_UNUSED = 24 * 3600.0  # s; a node that still runs may load more from an older build
_BUILDER_INCLUDES = re.compile(r'(INTERFACE_INCLUDE_DIRECTORIES ")[^"\n]*/include/python3[^"\n]*"')


def enter() -> None:
    """Return if the messages can be imported; else build them and restart this process."""
    if importlib.util.find_spec("rclpy") and importlib.util.find_spec("bayesid_ros.msg"):
        return
    env = prepare()
    if env.get("PYTHONPATH") == os.environ.get("PYTHONPATH"):  # another restart would not help
        raise InputError("The messages are built, but Python ignores PYTHONPATH. Drop -I or -E.")
    os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], env)


def share_folder() -> Path:
    """The installed folder that holds `config` and `launch`. Call `enter` first."""
    index = importlib.import_module("ament_index_python.packages")
    return Path(index.get_package_share_directory("bayesid_ros"))


def prepare() -> dict[str, str]:
    """Build the messages if need be, and return the environment variables for running nodes."""
    env = _ros_environment()
    source = layout.ros_package()
    linked = layout.files_of(source, layout.LINKED_PARTS)
    context = (source, linked, sys.prefix, sys.version, _ros_version())
    prefix = _builds_folder() / layout.fingerprint(source, layout.BUILT_PARTS, *context)
    if not (prefix / "complete").exists():
        prerequisites.require(prerequisites.missing_for_messages(env["PATH"]))
        with exclusive(prefix.parent) as steps:
            if not (prefix / "complete").exists():
                _remove_unused(prefix.parent)
                _build(steps, source, prefix, env)
    _prepend(env, "AMENT_PREFIX_PATH", prefix)
    _prepend(env, "LD_LIBRARY_PATH", prefix / "lib")
    _prepend(env, "PYTHONPATH", prefix / (prefix / "complete").read_text())
    _prepend(env, "PATH", prefix / "lib" / "bayesid_ros")
    _prepend(env, "PATH", Path(sys.executable).parent)
    if source == layout.PACKAGE.parent:
        _prepend(env, "PYTHONPATH", source)
    return env


def _ros_environment() -> dict[str, str]:
    env = dict(os.environ)
    _prepend(env, "PATH", Path(sys.executable).parent)
    if importlib.util.find_spec("rclpy") is None:
        if prerequisites.has_sourced_ros():
            raise InputError(
                f"{sys.executable} cannot import the rclpy of the sourced ROS 2. "
                "Use the Python that it was built for, usually /usr/bin/python3."
            )
        prerequisites.require_wheel_platform()
        raise InputError(
            'This needs ROS 2. Source an installation of it, or run: pip install ".[ros]" '
            "in a clone of bayesid_ros, inside a virtual environment."
        )
    if not prerequisites.has_sourced_ros():
        _prepend(env, "AMENT_PREFIX_PATH", Path(sys.prefix))
        _prepend(env, "CMAKE_PREFIX_PATH", Path(sys.prefix))
        env.setdefault("CMAKE_GENERATOR", "Ninja")
        env["VIRTUAL_ENV"] = sys.prefix  # CMake looks for Python here first
    return env


def _ros_version() -> str:
    if prerequisites.has_sourced_ros():
        return os.environ["ROS_DISTRO"]
    try:
        return importlib.metadata.version("ros-rclpy")
    except importlib.metadata.PackageNotFoundError:
        raise InputError("ROS 2 is installed but not sourced. Source its setup.bash.") from None


def _builds_folder() -> Path:
    """Inside the virtual environment if there is one, so that both are deleted together."""
    if sys.prefix != sys.base_prefix and os.access(sys.prefix, os.W_OK):
        return Path(sys.prefix, "bayesid_ros")
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "bayesid_ros")


def _prepend(env: dict[str, str], name: str, folder: Path) -> None:
    others = [item for item in env.get(name, "").split(os.pathsep) if item not in ("", str(folder))]
    env[name] = os.pathsep.join([str(folder), *others])


def _remove_unused(folder: Path) -> None:
    for marker in folder.glob("*/complete"):
        if time.time() - marker.stat().st_atime > KEEP_UNUSED:
            marker.unlink()
            shutil.rmtree(marker.parent, ignore_errors=True)


def _build(steps: Steps, source: Path, prefix: Path, env: dict[str, str]) -> None:
    shutil.rmtree(prefix, ignore_errors=True)  # what an interrupted build left
    if not prerequisites.has_sourced_ros():
        mend_wheels()
    with tempfile.TemporaryDirectory(prefix="bayesid_ros-") as scratch:
        staged = Path(scratch, "source")
        for folder in ("bayesid_ros", "msg", "scripts", *layout.LINKED_PARTS):
            (staged / folder).mkdir(parents=True)
        for name in layout.files_of(source, layout.BUILT_PARTS):
            shutil.copy(source / name, staged / name)
        command: list[str | Path] = ["colcon", "--log-base", Path(scratch, "log"), "build"]
        command += ["--base-paths", staged, "--build-base", Path(scratch, "build")]
        command += ["--merge-install", "--install-base", prefix]
        command += ["--event-handlers", "console_direct+", "--cmake-args", "-DBUILD_TESTING=OFF"]
        steps.run(
            "Building the messages", [*command, f"-DPython3_EXECUTABLE={sys.executable}"], env
        )
    for name in layout.files_of(source, layout.LINKED_PARTS):  # ros2 launch skips linked folders
        (prefix / "share" / "bayesid_ros" / name).symlink_to(source / name)
    generated = next(prefix.glob("**/*-packages/bayesid_ros"))
    (generated / "__init__.py").unlink()  # it would hide the real package
    write_atomically(prefix / "complete", bytes(generated.parent.relative_to(prefix)))


def mend_wheels() -> None:
    """Point the wheels' CMake files, which name their builder's headers, at the local ones."""
    numpy = importlib.import_module("numpy")
    folders = f'{sysconfig.get_path("include")};{numpy.get_include()}"'
    for path in Path(sys.prefix, "share").glob("*/cmake/*rosidl_generator_pyExport.cmake"):
        text = path.read_text()
        mended = _BUILDER_INCLUDES.sub(lambda match: match[1] + folders, text)
        if mended != text:
            write_atomically(path, mended.encode())
