"""What every layer uses: errors, state, results, ticks and geometry, and the parsing of text."""
