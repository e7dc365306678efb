"""The third step: from a file's tables, or its own format, to a problem."""

from ppmstream.files.problems.loaded import Loaded
from ppmstream.files.problems.reading import load, read_problem

__all__ = ["Loaded", "load", "read_problem"]
