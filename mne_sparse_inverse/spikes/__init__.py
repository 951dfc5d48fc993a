"""Aligning, sorting, testing and finding spikes. Arrays only."""
