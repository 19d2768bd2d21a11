"""Places in; the conditioned field, the predictions and the map's error out."""
