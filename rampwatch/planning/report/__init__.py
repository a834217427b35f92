"""The HTML study of recorded files: one module a section."""
