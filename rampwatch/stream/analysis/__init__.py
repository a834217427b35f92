"""What the pipeline reports every few ticks, one module a subject."""
