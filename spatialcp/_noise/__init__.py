"""What a new survey draws afresh, and how to perturb it."""
