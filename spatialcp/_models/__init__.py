"""Turn what a call gives as a model into a learner, and run its fits."""
