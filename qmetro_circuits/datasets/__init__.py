"""Fits the counts of circuits that others planned: `qm.fit`."""
