"""The library under extreme input, interrupts, threads and limits on memory."""
