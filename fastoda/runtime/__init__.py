"""The process and its machine: threads, memory, progress bars and optional imports."""
