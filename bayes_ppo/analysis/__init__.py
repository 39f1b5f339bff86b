"""Figures from completed surveys. Nothing here knows the model that completed them."""
