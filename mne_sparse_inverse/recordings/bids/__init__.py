"""Recordings in a BIDS folder, read through mne-bids."""
