"""What needs no knowledge of queues: checks of arguments, errors, files, text and progress."""
