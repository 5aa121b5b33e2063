"""Layouts and routings with few distinct layers, and the choice among them."""
