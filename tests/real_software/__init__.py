"""Other projects' test suites, as input for flakerec."""
