"""The numbers of each kind of plot."""
