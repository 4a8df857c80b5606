"""From a spec file to objects."""
