"""The outside world: Modbus, feeds, files, clocks and systemd."""
