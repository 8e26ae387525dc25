"""Stages, the messages between them, and the thread pool that runs them in process."""
