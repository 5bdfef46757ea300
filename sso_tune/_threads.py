"""Mark the threads in which this package runs a user's code."""

import threading


class TaskThread(threading.Thread):
    """A thread that runs a user's fit or objective. Our other threads only do housekeeping."""
