"""The commands that need no array: simulate, and those for codes."""

from coldspin.cli.plan._code import app as code_commands
from coldspin.cli.plan._simulate import simulate

__all__ = ["code_commands", "simulate"]
