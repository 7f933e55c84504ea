"""Distributions as tables and pictures. Nothing here knows how they were made."""
