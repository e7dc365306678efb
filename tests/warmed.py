"""Importing this loads every kernel, for the server that `tests.commands` forks from."""

from ppmstream import kernels

kernels.load_all()
