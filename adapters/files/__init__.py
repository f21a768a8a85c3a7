"""Traces and price exports, as people save them."""
