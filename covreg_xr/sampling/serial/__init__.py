"""Dependent rows: the mean under red noise, and the powers of the covariance's likelihood."""
