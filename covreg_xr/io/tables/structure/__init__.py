"""Which rows of a rectangle are the header, and which the body."""
