"""The promises to users of the release dca4dd8: its programs run, and its files open."""
