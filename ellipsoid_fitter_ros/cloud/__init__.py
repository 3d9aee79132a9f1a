"""Decoding, cropping and downsampling of clouds."""
