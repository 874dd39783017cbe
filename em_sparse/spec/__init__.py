"""From a spec file to a problem and its candidates."""
