"""Problems, traces and allocations as files."""
