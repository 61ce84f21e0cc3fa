"""Each row's time, from the columns that give it."""
