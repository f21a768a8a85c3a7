"""A simulated plant behind real Modbus servers. It shares no code with the scheduler."""
