"""One module for each update. Each changes the state in place and keeps the posterior."""
