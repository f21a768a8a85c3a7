"""Trying a site before the daemon runs it: `check` and `commission`."""
