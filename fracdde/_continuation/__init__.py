"""Pseudo-arclength continuation of any system with one unknown to spare. It knows no model."""
