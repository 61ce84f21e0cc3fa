"""Geometry on the unit sphere. Places are rows of (latitude, longitude) in degrees."""

import numpy as np


def unit_vectors(places: np.ndarray) -> np.ndarray:
    lat, lon = np.radians(places).T
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)


def centre(places: np.ndarray) -> tuple[float, float]:
    x, y, z = unit_vectors(places).mean(axis=0)
    return float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x)))


def flatten(places: np.ndarray, about: tuple[float, ...]) -> np.ndarray:
    """East and north in radians, on the azimuthal equidistant projection about a place."""
    lat, lon = about
    frame = unit_vectors(np.array([[0, lon + 90], [lat + 90, lon], [lat, lon]]))
    east, north, up = frame @ unit_vectors(places).T
    distance, bearing = np.arctan2(np.hypot(east, north), up), np.arctan2(east, north)
    return np.stack([distance * np.sin(bearing), distance * np.cos(bearing)], axis=1)


def harmonics(points: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Real spherical harmonics of unit mean square. Degree l, order m has index l² + l + m."""
    from scipy.special import sph_harm_y

    degree = np.sqrt(index).astype(int)
    order = index - degree * (degree + 1)
    x, y, z = points.T[:, :, None]
    values = sph_harm_y(degree, np.abs(order), np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))
    return np.where(order < 0, values.imag, values.real) * np.sqrt(4 * np.pi * (1 + (order != 0)))
