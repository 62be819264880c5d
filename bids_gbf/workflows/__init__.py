"""The participant and group levels."""
