"""The loop, the run folder, lab runs and studies."""
