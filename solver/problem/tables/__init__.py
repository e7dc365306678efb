"""Tables of providers, connections and links, joined by id. Files and frames both come this way."""

from ppmstream.solver.problem.tables import headings
from ppmstream.solver.problem.tables.choice import Columns, Wanted, columns_headed, read_columns
from ppmstream.solver.problem.tables.distances import Points, Vicinity
from ppmstream.solver.problem.tables.frames import ids_of
from ppmstream.solver.problem.tables.joining import Matrix, join, log_taken
from ppmstream.solver.problem.tables.keys import rows_of
from ppmstream.solver.problem.tables.table import GivenTable, Table, checked_as
