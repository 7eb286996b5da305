"""This process's cores, threads and memory."""
