"""The mean, which is fitted first, with red noise in place of independent rows."""
