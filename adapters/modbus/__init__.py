"""The plant's devices, over Modbus."""
