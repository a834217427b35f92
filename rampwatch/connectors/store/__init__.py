"""The state folder: journal, checkpoint, results and alert log. docs/reliability.md gives the formats."""
