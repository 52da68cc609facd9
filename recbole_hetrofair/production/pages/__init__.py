"""What a fit, an audit or a comparison found, in words and as an HTML page."""
