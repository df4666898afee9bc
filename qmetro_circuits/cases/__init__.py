"""What comparisons and studies share: a grid of simulated cases, and their names."""
