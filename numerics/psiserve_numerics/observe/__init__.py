"""What is seen of a field as it evolves: diagnostics and warnings."""
