"""Tables and notes as text, Markdown, HTML, LaTeX and CSV."""
