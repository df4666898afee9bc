"""The classical side: plans, the estimator, the policies and the ask/tell controller."""
