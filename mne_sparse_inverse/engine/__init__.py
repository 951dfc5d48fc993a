"""The machinery behind the public methods: their shared checks and steps."""
