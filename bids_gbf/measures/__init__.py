"""What is computed from a source estimate: power, evoked peaks and connectomes."""
