"""Which units run, and how hard. Pure: no I/O and no clock."""
