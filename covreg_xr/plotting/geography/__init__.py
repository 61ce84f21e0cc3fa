"""Where series lie on a map, and the outlines around them."""
