"""The container of every saved file, and its kinds of field. docs/file-format.md defines them."""
