"""Fitting one ellipsoid to points."""
