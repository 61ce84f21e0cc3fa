"""The format of stored fits and checkpoints. `model/schema.py` has the migrations."""

FORMAT_VERSION = 4
