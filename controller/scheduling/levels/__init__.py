"""Dynamic programming over the heat store's level, where a mixed-integer program is slow."""
