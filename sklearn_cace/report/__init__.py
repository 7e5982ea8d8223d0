"""Plots. They are reached through the ``plot`` methods, so Matplotlib loads only when one is drawn."""
