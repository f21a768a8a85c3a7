"""The energy management daemon, its algorithms and its command line."""
