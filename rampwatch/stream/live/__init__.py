"""The running service: the pipeline of ``replay``, with a broker before it and a disk behind it."""
