"""A head from a plain T1-weighted MRI."""
