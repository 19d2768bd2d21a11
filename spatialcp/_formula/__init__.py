"""R's formula language: text in, a design out. Only this package knows patsy."""
