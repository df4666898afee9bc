"""Posterior in, next plan out: the policies and the ask/tell controller."""
