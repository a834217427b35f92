"""Running sites: one in this process, several in processes of their own, or on a Ray cluster."""
