"""The site file: its schema and loader, example sites and device profiles."""
