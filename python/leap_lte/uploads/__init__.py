"""Uploads simulated through time: a second opinion on what the models predict."""
