"""Covariances, whiteners, and the one test against chance. It sees arrays only."""
