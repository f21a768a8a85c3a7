"""The status page, JSON API and metrics."""
