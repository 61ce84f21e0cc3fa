"""Arrays of draws by name, each shaped (chain, draw, ...)."""

import numpy as np

Draws = dict[str, np.ndarray]
