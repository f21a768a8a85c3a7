"""From a decision to the registers."""
