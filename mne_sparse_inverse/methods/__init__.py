"""The public methods: argument checks and documentation, no numerics."""
