"""Dynamic programming over a store's level, where a mixed-integer program is slow."""
