"""Speed and memory, measured beside their targets."""
