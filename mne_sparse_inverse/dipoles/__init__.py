"""Our model of which dipoles are behind a response. It sees arrays only.

``doc/alpha.rst`` explains the model. :func:`.selection.select_sources` is the way in.
"""
