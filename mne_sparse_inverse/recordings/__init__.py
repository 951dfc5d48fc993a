"""Readers, and checks of channels, trials and marks. Nothing of noise or heads."""
