"""The comparison with Perfect Dispatch, and its renderings."""
