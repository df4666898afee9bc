"""A model of a whole device: its figures, its simulator, and the correction of its phases."""
