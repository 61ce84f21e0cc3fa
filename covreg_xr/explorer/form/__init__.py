"""The tab that opens data and fits them."""
