"""A forecast hub's table: its tasks' keys, the targets that add up, and the submission that comes out."""
