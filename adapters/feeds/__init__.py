"""Prices and weather, from tariffs, files and web services."""
