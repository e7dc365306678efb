"""Importing this loads every kernel, for the server that `tests.commands` forks from."""

from ppmstream.solver.compiling import warm_up

warm_up()
