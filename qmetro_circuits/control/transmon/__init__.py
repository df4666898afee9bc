"""The planner for a real transmon: a ladder of times for the lock, and the rest by information."""
