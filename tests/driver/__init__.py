"""What the tests' drivers share."""
