"""Running the solver's loops: as plain Python at first, and as machine code once it is compiled."""

from ppmstream.kernels.calling import kernel, load_all, plain_only
from ppmstream.kernels.compiling import (
    CORES,
    Progress,
    compile_all,
    in_background,
    progress,
    start_for_service,
    store_all,
)
from ppmstream.kernels.declaring import Records, fields_of, helper, inline, prefetch_line, record
from ppmstream.kernels.waiting import clock, note_answer

__all__ = [
    "CORES",
    "Progress",
    "Records",
    "clock",
    "compile_all",
    "fields_of",
    "helper",
    "in_background",
    "inline",
    "kernel",
    "load_all",
    "note_answer",
    "plain_only",
    "prefetch_line",
    "progress",
    "record",
    "start_for_service",
    "store_all",
]
