"""`bayesid identify`: a recording in, a model out."""

from bayesid_ros.cli.identify.command import add_arguments, run

__all__ = ["add_arguments", "run"]
