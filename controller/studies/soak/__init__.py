"""The soak test: a seeded plan of disturbances, a run through it, and the verdict."""
