"""One calculation, from its description to its checked result."""
