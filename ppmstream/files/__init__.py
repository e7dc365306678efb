"""Problems, traces and allocations as files.

A problem is read in three steps: `grids`, `layout` and `problems`.
"""
