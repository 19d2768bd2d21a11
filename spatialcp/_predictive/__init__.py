"""What a new measurement at a place may be: intervals, probabilities and original units."""
