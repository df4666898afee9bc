"""Every qubit of a chip at once: each pair has its own controller, and all share the same jobs."""
