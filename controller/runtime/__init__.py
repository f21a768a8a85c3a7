"""The daemon: sample, decide, execute, supervise."""
