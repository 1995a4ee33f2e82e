"""What builds the manual: the generated reference pages, and the hooks of MkDocs."""
