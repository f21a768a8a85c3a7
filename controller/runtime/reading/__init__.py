"""From polls to slots: the time, samples and their means."""
