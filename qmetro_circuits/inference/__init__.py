"""Counts in, posterior out: the likelihood, its fits and its checks."""
