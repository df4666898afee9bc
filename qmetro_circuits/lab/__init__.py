"""A lab's own experiment: settings go out as a table, and counts come back as a file."""
