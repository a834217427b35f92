"""Files as text and rows, however they were packed and saved."""
