"""Existential rules over lakehouse data."""
