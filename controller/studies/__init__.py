"""Backtests, experiments and benchmarks."""
