"""The format of stored fits and checkpoints. `sampling/schema.py` has the migrations."""

FORMAT_VERSION = 2
