"""The ways in which a method can be run. All of this runs in the worker process."""
