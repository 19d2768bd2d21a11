"""Every kind of model behind one protocol, and the machinery that fits them."""
