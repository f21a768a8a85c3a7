"""The process around the loop: its threads, jobs and signals."""
