"""Fox and Dunson's experiments, repeated: `python -m benchmarks.paper`."""
