"""Shapes, distances and rigid transforms."""
